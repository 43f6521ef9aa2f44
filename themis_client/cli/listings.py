"""`themis listings`, and how every command finds the listing that it is given."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from themis_client.cli.shared import role_options as options
from themis_client.cli.shared.output import JsonFlag, note
from themis_client.cli.shared.results import show
from themis_client.errors import (
    DecodeError,
    InputError,
    NotYetError,
    ServiceError,
    StateError,
    StorageError,
    ThemisError,
    UntrustedError,
)

if TYPE_CHECKING:
    from themis_client.contracts.campaign import Campaign
    from themis_client.contracts.deployment import Deployment
    from themis_client.contracts.listing import Listing
    from themis_client.services.clients import FacilitatorClient

# A step is looked for in so many of the newest listings.
_SEARCHED = 26
_NUMBERED = re.compile(r"(.*?)(?:#|/v1/listings/)([0-9]{1,9}|latest)/?(\?[^#]*|)")

Test = Callable[["Campaign"], object]


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


@contextmanager
def _client(url: str) -> Iterator["FacilitatorClient"]:
    from themis_client.services.clients import FacilitatorClient

    with FacilitatorClient(url) as client:
        yield client


def _named(source: str) -> "Listing | None":
    """None for a bare URL, which names no listing in particular."""
    from themis_client.contracts.listing import Listing

    if not is_url(source):
        return Listing.load(source)
    if (numbered := _NUMBERED.fullmatch(source)) is None:
        if "#" in source:
            raise InputError(
                "After # write a listing's number, or `latest`. See `themis listings`."
            )
        return None
    with _client(numbered[1] + numbered[3]) as client:
        return client.listing(None if numbered[2] == "latest" else int(numbered[2]))


def _recent(url: str, deployment: "Deployment") -> list[tuple[int, "Listing", list["Campaign"]]]:
    """Oldest first. One that is damaged or of another deployment is left out, but the newest."""
    found = []
    with _client(url) as client:
        if not (count := client.listing_count()):
            raise NotYetError("The service has no listing yet. Ask again later.")
        for number in range(max(count - _SEARCHED, 0), count):
            try:
                listing = client.listing(number)
                found.append((number, listing, [c for c, _ in listing.resolve(deployment)]))
            except (DecodeError, StateError, UntrustedError) as error:
                if number == count - 1:
                    raise
                note(f"listing {number} is left out: {error}")
    return found


def load_listing(
    source: str,
    deployment: "Deployment",
    *,
    due: Test | None = None,
    shown: Test | None = None,
    required: tuple[Test, ThemisError] | None = None,
) -> "Listing":
    """A bare URL gives the oldest listing with a campaign in which the step is `due`.

    Failing that, it gives the newest with a campaign that can be `shown`, or else the newest.
    `required` is a test that the listing must pass, and the error for when none does.
    """
    if listing := _named(source):
        return listing
    recent = _recent(source, deployment)
    several = len(recent) > 1
    if required and not (recent := [each for each in recent if any(map(required[0], each[2]))]):
        raise required[1]
    candidates = [(due, each) for each in recent] + [(shown, each) for each in reversed(recent)]
    fitting = (each for test, each in candidates if test and any(map(test, each[2])))
    number, listing, _ = next(fitting, recent[-1])
    if several:
        note(f"using listing {number}; to choose another, add #NUMBER to the URL")
    return listing


@contextmanager
def listings_beside(source: str) -> Iterator[list[Callable[[], "Listing"]]]:
    """Loaders of the newest listings of the same service, or of those saved in a file's folder."""
    from themis_client.report.collect import saved_listings

    if not is_url(source):
        yield saved_listings(Path(source).parent)
        return
    numbered = _NUMBERED.fullmatch(source)
    with _client(numbered[1] + numbered[3] if numbered else source) as client:
        end = int(numbered[2]) if numbered and numbered[2] != "latest" else client.listing_count()
        yield [partial(client.listing, number) for number in range(max(end - _SEARCHED, 0), end)]


def unfinished_listings(source: str, deployment: "Deployment") -> list["Listing"]:
    """A bare URL gives all that have not ended, or else the newest."""
    if listing := _named(source):
        return [listing]
    recent = _recent(source, deployment)
    live = [
        listing for _, listing, parts in recent if not all(c.has_ended(c.phase()) for c in parts)
    ]
    return live or [recent[-1][1]]


def listings(
    facilitator: Annotated[
        str,
        typer.Argument(
            envvar="THEMIS_FACILITATOR_URL", metavar="URL", help="A facilitator's service."
        ),
    ],
    last: Annotated[int, typer.Option(min=1, metavar="N", help="How many of the newest.")] = 10,
    save: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each as listing-NUMBER.json.")
    ] = None,
    deployment: options.DeploymentFile = options.DEPLOYMENT,
    as_json: JsonFlag = False,
) -> None:
    """List a facilitator's listings, and save them.

    Any command takes one as its file, or as the URL with #NUMBER added.
    """
    system, rows = options.load_deployment(deployment), []
    _ = system.registries
    with _client(facilitator) as client:
        count = client.listing_count()
        for number in range(max(count - last, 0), count):
            try:
                listing = client.listing(number)
                rows.append({"number": number, **_describe(listing, system)})
            except ServiceError:
                raise
            except ThemisError as error:
                note(f"listing {number} is left out: {error}")
                continue
            if save:
                rows[-1]["file"] = str(_save(listing, save / f"listing-{number}.json"))
    show({"count": count, "listings": rows}, as_json)


def _save(listing: "Listing", path: Path) -> Path:
    """A file may be the only copy of another facilitator's catalog."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(
            f"Cannot make {path.parent}: {error.strerror}. Choose another."
        ) from None
    if path.exists() and type(listing).load(path) != listing:
        raise InputError(f"{path} holds another listing. Choose another folder.")
    listing.save(path)
    return path


def _describe(listing: "Listing", deployment: "Deployment") -> dict[str, Any]:
    from themis_client.protocol.agenda import moment

    parts = listing.resolve(deployment)
    schedule = parts[0][0].terms.schedule
    return {
        "open_by": moment(schedule.open_by),
        "claim_by": moment(schedule.claim_by),
        "advertisers": list(dict.fromkeys(n for _, catalog in parts for n in catalog.advertisers)),
        "campaigns": [{**options.place(c), "phase": c.phase().name.lower()} for c, _ in parts],
    }
