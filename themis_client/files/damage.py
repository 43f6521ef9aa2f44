"""Marks that ad platforms and spreadsheets leave in a file's text.

A value that is certainly lost is refused. One that may be what the user wrote is kept, with a note.
"""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

from themis_client.errors import InputError
from themis_client.files.source import Source, quote

_TOTAL = (
    r"(?:grand |sub-? ?|sous-|report |overall )?(?:totals?|total g[eé]n[eé]ral|total geral|totale"
    r"|totaa?lt?|eindtotaal|sum|summary|summ[ae]|gesamt(?:summe|ergebnis)?|insgesamt|ergebnis"
    r"|zwischensumme|suma|razem|celkem|toplam|yhteensä|i alt|итого?|общий итог|всего"
    r"|(?:vég)?összesen|végösszeg|spolu|ukupno|skupaj|kokku|kopā|iš viso|genel toplam|σύνολο|разом"
    r"|усього|общо|jumlah|tổng(?: cộng)?|รวม|कुल|المجموع|الإجمالي"
    r"|סה[\"״]כ|[合総总總小][計计]|합계|총계)"
)
# "Total", "Total: Account", "Total (3 ads)", "Total of 3", "Shop Total", and a copyright line.
_SUMMARY = re.compile(
    rf"(?P<plain>\W*{_TOTAL}(?:\W*|\s*[:：(].*|\s+(?:of|for|[-–—]) .*))"
    rf"|(?:{_TOTAL}|all) (?:views|clicks|impressions|events|ads|advertisers|campaigns)"
    r"|.* (?:total|ergebnis|итог)|(?:©|copyright ).*",
    re.IGNORECASE,
)
_MAX_LABEL = 300
_DASHES = re.compile("[-–—]{1,3}")
_TEXT_GUARD = re.compile(r'="([^"]*)"')
_ERROR_VALUE = re.compile(
    r"#(?:N/[AD]|NV|Н/Д|#{3,}|DIV/0!|[¡¿]?(?:REF|VALUE|NAME|NUM|NULL|SPILL|CALC|ERROR|BEZUG|WERT"
    r"|ZAHL|NOM|NOMBRE|NOME|VALEUR|VALOR|VALORE|RIF|ИМЯ|ЗНАЧ|ССЫЛКА)[!?])|Err:5\d\d"
)
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?E\+(?:1[1-9]|[2-9]\d)|\d[.,]\d+e\+\d\d")
_MONTH = (
    r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mrz|mär|mai|okt|dez|janv|févr|mars|avr"
    r"|juin|juil|août|sept|déc|ene|abr|ago|dic|fev|set|out|gen|mag|giu|lug|ott|mrt|mei|maj"
    r"|янв|фев|мар|апр|май|июн|июл|авг|сен|окт|ноя|дек)\.?"
)

# What to look for, and what it means. Each pattern is searched for in the value.
_IN_TEXT = {
    r"\ufffd|(?<![^ ])\?{2,}(?![^ ])|^[^/]*?[^\W\d]\?[^\W\d]": (
        "may have lost letters when it was saved; export it again as UTF-8"
    ),
    r"&(?:amp|quot|apos|lt|gt|nbsp|#\d+|#x[0-9a-fA-F]+);": "holds an undecoded HTML entity",
    r"^=[A-Z]+[(\d]": "looks like a formula, which is not worked out; paste its value",
    r"^'(?:[-+=@]|[\d.]+$)": "starts with an apostrophe that an export may have added",
    r"^(?:\(not set\)|\(blank\)|\(other\)|N/A|n/a|<?NA>?|Na[NT]|nan|NULL|null|None|undefined"
    r"|\\N|<nil>|\(null\)|\(none\))$": ("may stand for a missing value; empty the cell if it does"),
}
_IN_IDS = {
    rf"^(?:\d\d?[-./ ] ?{_MONTH}(?:[-/ ]\d+)?|{_MONTH}[-/ ]\d\d"
    r"|(?:\d\d?|\d{4})([-./])\d\d?\1(?:\d\d?|\d{4})(?:[ T]0?0:00(?::00)?)?"
    r"|(?:\d+[年月日년월일] ?){2,3})$": (
        "may be an id that a spreadsheet made a date; format the column as text"
    ),
    r"^(?:\d+[.,]00?|\d{1,3}(?:[,.'’\s]\d{3})+(?:[.,]00?)?|\d(?:[.,]\d+)?E[-+]\d\d)$": (
        "may be an id that was formatted as a number; format the column as text"
    ),
    r"^[1-9]\d{14}0+$": "may have lost its last digits in a spreadsheet, which keeps 15",
    r"[\x01-\x1f\u200b\u200e\u200f\u2060\ufeff\xad]": (
        "holds an invisible character, so it is an id of its own"
    ),
    r"^#\s*[^\W\d]": "is not a comment; delete its row to leave it out",
}
_DOUBTS = {
    is_id: [(re.compile(pattern), meaning) for pattern, meaning in doubts.items()]
    for is_id, doubts in ((False, _IN_TEXT), (True, _IN_TEXT | _IN_IDS))
}


def is_summary_label(text: str) -> bool:
    """Whether a trimmed cell reads like the label of a total or a footer."""
    return len(text) <= _MAX_LABEL and bool(_SUMMARY.fullmatch(text))


def is_plain_total(label: str) -> bool:
    """Whether it says Total and names nothing, as a product such as "Colgate Total" does."""
    return bool((match := _SUMMARY.fullmatch(label)) and match["plain"])


def is_dashes(text: str) -> bool:
    """Whether a trimmed cell is a platform's way to write that it has no value."""
    return bool(_DASHES.fullmatch(text))


def inspect_text(source: Source, text: str, *, is_id: bool) -> str:
    """The value without a platform's wrapping. Raises InputError if it has been destroyed."""
    if guarded := _TEXT_GUARD.fullmatch(text):
        source.note_once(
            "guard", f"{quote(text)} is read as {quote(guarded[1])}, and so are its like"
        )
        return guarded[1]
    if is_dashes(text):
        if is_id:
            raise InputError(f"{quote(text)} stands for no value; fill it in, or delete the row")
        source.note_once("dashes", f"a cell that holds only {quote(text)} is read as empty")
        return ""
    if _ERROR_VALUE.fullmatch(text):
        raise InputError(f"the cell holds a spreadsheet's error, {quote(text)}; enter its value")
    if is_id and _ROUNDED_ID.fullmatch(text):
        raise InputError(
            f"{quote(text)} is a long id that a spreadsheet has rounded; export the file again, "
            "and import this column as text"
        )
    for pattern, meaning in _DOUBTS[is_id]:
        if pattern.search(text):
            source.note_once(meaning, f"{quote(text)} is kept as it is, but {meaning}")
    if original := _before_misreading(text):
        source.note_once(
            "misread",
            f"{quote(text)} is kept as it is, but looks like {quote(original)} opened in the wrong "
            "encoding; import the original file as UTF-8",
        )
    return text


def note_lookalikes(source: Source, kind: str, ids: Collection[str]) -> None:
    """Notes the first two ids that differ only in case, width, spacing or a final full stop."""
    changed: dict[str, str] = {}  # Most ids are their own plain form, and take no room here.
    for own in ids:
        plain = " ".join(unicodedata.normalize("NFKC", own).casefold().split()).rstrip(".")
        if plain == own:
            continue
        if (other := plain if plain in ids else changed.setdefault(plain, own)) != own:
            source.note(
                f"{quote(other)} and {quote(own)} are read as two {kind}s; if they are one, "
                "spell them alike"
            )
            return


def _before_misreading(text: str) -> str:
    """What the text was, if it is UTF-8 that a program took for a code page and saved again."""
    for page in () if text.isascii() else ("cp1252", "latin-1", "cp1251", "mac-roman"):
        with suppress(UnicodeError):
            return text.encode(page).decode()
    return ""
