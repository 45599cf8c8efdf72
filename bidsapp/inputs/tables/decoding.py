"""A text file's bytes into a string, however it was saved."""

import codecs
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from bidsapp.core.errors import DataError, MissingInputError
from bidsapp.core.limits import check_limit

UNREADABLE = "\ufffd"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a spreadsheet workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
POINTERS = (
    b"/annex/objects/",
    b"../.git/annex/",
    b"../../.git/annex/",
    b"version https://git-lfs",
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_HARD_SPACE = re.compile("[\u00a0\u2007\u202f]")


@dataclass(frozen=True)
class Decoded:
    """Text with plain line ends, plain spaces and composed accents.

    Characters of a code page that cannot be identified are `UNREADABLE`. They matter only where
    they are used, so that a comment in another script does not hide a file's numbers.
    """

    text: str
    warnings: tuple[str, ...]


def read_text(path: Path, *, max_bytes: int) -> Decoded:
    """Read a text file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    data = _read_bytes(path, max_bytes)
    for signature, kind in _BINARY.items():
        if data.startswith(signature):
            raise DataError(f"{path} is {kind}, not plain text. Save it as UTF-8 text.")
    text = _decode(path, data).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = _line_of(text, text.index("\0"))
        raise DataError(
            f"{path}, line {line}: a NUL byte, so the file is binary or damaged. "
            "Restore it, or save it as UTF-8 text."
        )
    warnings: tuple[str, ...] = ()
    if not text.isascii():
        text, warnings = _mend_code_page(path, text)
        text = unicodedata.normalize("NFC", _HARD_SPACE.sub(" ", _INVISIBLE.sub("", text)))
    if not text.strip():
        raise DataError(f"{path} is empty. Restore it or export it again.")
    return Decoded(text, warnings)


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    unfetched = f"Fetch it, for example with: datalad get {path}"
    try:
        if not path.is_file():
            if path.is_symlink():
                raise MissingInputError(f"{path} is a link to absent content. {unfetched}")
            state = "is not a file" if path.exists() else "does not exist"
            raise MissingInputError(f"{path} {state}. Check the path.")
        check_limit(path, path.stat().st_size, max_bytes, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise MissingInputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from error
    if data.startswith(POINTERS):
        raise MissingInputError(f"{path} is a git-annex or Git LFS placeholder. {unfetched}")
    return data


def _decode(path: Path, data: bytes) -> str:
    """Decode Unicode; bytes that are not UTF-8 become lone surrogates."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(data[:200])
    if encoding is None:
        return data.decode("utf-8", errors="surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise DataError(
            f"{path} begins as {encoding.upper()} but is damaged at byte {error.start}. "
            "Restore it, or save it as UTF-8 text."
        ) from error


def _unmarked_utf16(start: bytes) -> str | None:
    """Recognise UTF-16 by the zero that accompanies every ASCII character."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4 or min(even, odd) > len(start) // 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _mend_code_page(path: Path, text: str) -> tuple[str, tuple[str, ...]]:
    """Read stray bytes as Windows-1252 if they look like accents, else mark them unreadable."""
    first = _STRAY_BYTE.search(text)
    if first is None:
        return text, ()
    stretches = (match for match in _NON_ASCII.finditer(text) if _STRAY_BYTE.search(match[0]))
    if not all(_looks_like_accent(text, match) for match in stretches):
        return _STRAY_BYTE.sub(UNREADABLE, text), ()
    text = _STRAY_BYTE.sub(
        lambda match: bytes([ord(match[0]) - 0xDC00]).decode("cp1252", errors="replace"), text
    )
    warning = (
        f"{path.name} is not UTF-8 and was read as Windows-1252 (Western European), which gives "
        f"{text[first.start()]!r} on line {_line_of(text, first.start())}. If that is wrong, save "
        "it as UTF-8; its numbers are not affected."
    )
    return text, (warning,)


def _looks_like_accent(text: str, stretch: re.Match[str]) -> bool:
    """Accents come singly, or in pairs within a word; other scripts come in longer stretches."""
    start, end = stretch.span()
    in_word = text[max(start - 1, 0) : start].isalpha() or text[end : end + 1].isalpha()
    return end - start == 1 or (end - start == 2 and in_word)


def _line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
