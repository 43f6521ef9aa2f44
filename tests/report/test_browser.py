"""The page in a real browser."""

import pytest

from themis_client.report import Account, AdRow, CheckResult, TimelineEntry, write_html

HOSTILE = "\"'></title></style><script>document.title='run'</script><img src=x>{{7*7}}" + "W" * 90


@pytest.fixture
def show(browser, tmp_path):
    """Open a report. Afterwards, check that the page fetched nothing and logged no error."""
    page = browser.new_page()
    requests, messages = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    path = tmp_path / "report.html"

    def open_report(report):
        write_html(report, path)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert (requests, messages) == ([path.as_uri()], [])


def test_numbers_and_bars(make_report, show):
    page = show(make_report(advertiser="Bakery"))
    totals = [text.split("\n")[0] for text in page.locator(".totals dd").all_inner_texts()]
    assert totals == ["1,240", "30", "23.8", "None"]
    first = page.locator("#ads tbody tr").first.locator("td").all_inner_texts()
    assert first == ["1,200\nof 2,000 ordered", "30", "2.50%", "0.013", "0.25", "23.1"]
    assert page.locator("#money td").all_inner_texts() == ["30", "0", "23.5", "0.3", "0", "6.5"]
    assert page.locator("#trend b").all_inner_texts() == ["11.9", "23.8"]
    assert page.locator(".timeline bdi").all_inner_texts() == ["Created", "Settled"]
    long, short = (
        bar.bounding_box()["width"] for bar in page.locator("figure.views rect:not(.track)").all()
    )
    assert short / long == pytest.approx(40 / 1200, rel=0.02)


@pytest.mark.parametrize(("width", "media"), [(320, "screen"), (1280, "screen"), (688, "print")])
def test_500_ads_and_hostile_text_fit_and_stay_text(make_report, show, width, media):
    report = make_report(
        499,
        extra=[AdRow(HOSTILE, HOSTILE, HOSTILE, 10**8, 10**8, 1, 10**24 + 1)],
        title=HOSTILE,
        symbol=HOSTILE,
        accounts=(Account(HOSTILE, *[10**24 + 1] * 6),),
        checks=(CheckResult(HOSTILE, HOSTILE, "failed", HOSTILE),),
        timeline=(TimelineEntry(HOSTILE, HOSTILE, 2**64, 1),),
    )
    page = show(report)
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    assert page.title() == HOSTILE
    assert page.locator("script, img").count() == 0
    assert page.locator("#ads tbody tr").count() == 500
    assert page.locator("#ads tbody th > bdi").last.inner_text() == HOSTILE
    assert page.evaluate("document.documentElement.scrollWidth") <= width
