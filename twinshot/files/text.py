"""The one place where users' files are decoded, and where their text is made harmless."""

import codecs
import logging
import os
import re
import unicodedata
from pathlib import Path

from ocp.errors import InputError

log = logging.getLogger("twinshot")

MOST_BYTES = 250_000_000  # the whole public catalogue is about 100 MB in its wordiest format

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text with plain newlines, whichever way an editor or a spreadsheet saved it."""
    try:
        with Path(path).open("rb") as stream:  # a pipe or a device has no size to ask for
            is_too_large = os.fstat(stream.fileno()).st_size > MOST_BYTES
            raw = b"" if is_too_large else stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if is_too_large or len(raw) > MOST_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB. Split it, or filter it first.")
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save it as CSV.")
    encoding = _declared_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        # Windows-1252 hardly ever makes valid UTF-8 of an accent, so any that are valid show what the file is.
        mended = raw.decode("utf-8", errors="replace")
        is_utf8 = len(re.findall("[^\0-\x7f\ufffd]", mended)) >= max(mended.count("\ufffd") / 2, 1)
        if encoding not in (None, "utf-8") or (encoding and not is_utf8):
            raise InputError(f"{path} is marked as {encoding} but is cut off or is not. Save it as UTF-8.") from None
        if is_utf8:
            log.warning("%s has %d stray byte(s) in its UTF-8, which are lost.", path, mended.count("\ufffd"))
        else:
            log.warning("%s is not UTF-8, so it was read as Windows-1252. Only accented names can be affected.", path)
        text = mended if is_utf8 else raw.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not a text file.")
    text = re.sub("[\ufeff\u200b]", "", text).replace("\xa0", " ").replace("\u2212", "-").rstrip("\0\x1a")
    text = re.sub("[\uff0b-\uff19]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)  # full-width numbers
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text))


def _declared_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", raw)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def printable(text: object) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(c if c == "\n" or unicodedata.category(c)[0] != "C" else "\ufffd" for c in str(text))
