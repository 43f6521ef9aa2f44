"""Which character encoding a text file is in."""

import codecs
import io
import re
from typing import TextIO

from themis_client.errors import InputError
from themis_client.files.source import CHUNK, Source, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# French, German and Finnish, Spanish and Catalan, Portuguese, Italian, Danish, Swedish, Dutch.
_WESTERN_ALPHABETS = tuple(
    frozenset(letters)
    for letters in (
        *("àâæçéèêëîïôœùûüÿ", "äöüßéšž", "áéíñóúüºª", "àçéèíïòóúü", "áàâãçéêíóôõúºª"),
        *("àèéìòù", "æøåé", "åäöé", "áéèëïóöü"),
        "áâäçéëíîóôöúüß",  # in any mixture: other Latin code pages have the same bytes for these
    )
)
_WESTERN_SIGNS = frozenset("€£¥¢©®™°§±×·•…–—‘’‚“”„«»¡¿\xa0½¼²")
_SIGN_IN_WORD = re.compile(r"[£¥¢¼½][^\W\d]|[^\W\d][£¥¢¼½±§]|[^\W\d][€®™«»¡¿×][^\W\d]")
_FOREIGN_RUN = re.compile(r"[^\x00-\x7f\xa0]{4}|^[^\x00-\x7f]{2,}$")
_OTHER_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk")


class Decoder:
    """Opens a source as text. A file that is not Unicode is taken for Windows-1252 on trial."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source = source
        found = _detect(source, encoding)
        self.guessed = found is None
        self.encoding = found or "cp1252"

    def open(self) -> TextIO:
        """Bytes that do not decode become lone surrogates, so that `check` can say where."""
        return self._source.path.open(encoding=self.encoding, errors="surrogateescape", newline="")

    def check(self, text: str) -> None:
        """Refuse a value that may be garbled. Only values that are used come here."""
        if text.isascii():
            return
        if self.guessed and not _reads_as_western(text):
            raise InputError(
                f"the file is not UTF-8 and its code page is unclear: this is {_readings(text)}. "
                "Name the code page with --encoding, or save the file as UTF-8"
            )
        if re.search("[\ud800-\udfff]", text):
            raise InputError(self.undecodable)
        if self.guessed:
            self._source.note_once(
                "code page",
                f"not UTF-8, so read as Windows-1252, which gives {quote(text)}. "
                "If that is misspelt, name the code page with --encoding",
            )

    @property
    def undecodable(self) -> str:
        return f"not valid {self.encoding} text; check --encoding, or save the file as UTF-8"


def _detect(source: Source, encoding: str | None) -> str | None:
    if encoding is not None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"unknown --encoding {quote(encoding)}; use a name such as cp1251 or shift_jis"
            ) from None
    for mark, name in _MARKS:
        if source.head.startswith(mark):
            return name
    even, odd = source.head[0:200:2].count(0), source.head[1:200:2].count(0)
    if encoding is None and max(even, odd) > 4 * min(even, odd) + 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    plain = True
    try:
        with source.path.open("rb") as file:
            while chunk := file.read(CHUNK):
                plain &= decoder.decode(chunk).isascii()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return encoding
    if encoding is None or plain:
        return encoding or "utf-8"
    # One --encoding serves two files, and text in a code page is almost never valid UTF-8.
    if codecs.lookup(encoding).name != "utf-8":
        source.note(f"valid UTF-8, so not read as {encoding}")
    return "utf-8"


def _reads_as_western(text: str) -> bool:
    """Other scripts, misread as Windows-1252, give words that no Western language could spell."""
    if _SIGN_IN_WORD.search(text) or _FOREIGN_RUN.search(text):
        return False
    spaced = "".join(
        " " if c in _WESTERN_SIGNS or (c.isascii() and not c.isalpha()) else c for c in text
    )
    for word in spaced.split(" "):
        accented = [c for c in word.lower() if not c.isascii()]
        if not any(alphabet.issuperset(accented) for alphabet in _WESTERN_ALPHABETS):
            return False
        if accented and len(accented) == len(word) and word.lower() not in ("à", "é", "è", "å"):
            return False
    return True


def _readings(text: str) -> str:
    data = b"".join(
        bytes([ord(c) - 0xDC00]) if "\udc80" <= c <= "\udcff" else c.encode("cp1252", "replace")
        for c in text
    )
    readings: dict[str, str] = {}
    for page in ("utf-8", *_OTHER_PAGES):
        try:
            readings.setdefault(data.decode(page)[:24], page)
        except UnicodeDecodeError:
            continue
    return ", ".join(f"{text!r} in {page}" for text, page in readings.items()) or "unreadable"
