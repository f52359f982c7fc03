"""The one place where users' files are decoded, and where their text is made harmless."""

import codecs
import contextlib
import json
import logging
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from ocp.errors import InputError
from twinshot.files.headings import Columns
from twinshot.files.workbooks import sheet_as_text

log = logging.getLogger("twinshot")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str], most_megabytes: int, columns: Columns | None = None) -> str:
    """A file's text with plain newlines, whichever way an editor or a spreadsheet saved it.

    Where a table of `columns` will do, a workbook comes back as the text of the sheet that has them.
    """
    most = most_megabytes * 10**6
    try:
        with Path(path).open("rb") as stream:  # a pipe or a device has no size to ask for
            size = os.fstat(stream.fileno()).st_size
            raw = b"" if size > most else stream.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if max(size, len(raw)) > most:
        own = f", of {size / 1e6:.4g} MB," if size else ""
        raise InputError(f"{path}{own} is over its kind's limit of {most_megabytes} MB. Check the path, or split it.")
    if raw.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in raw and columns is not None:
        raw = sheet_as_text(path, raw, most, columns).encode()
    if raw.startswith((b"DAF/", b"NAIF/DAF")):
        raise InputError(f"{path} is a SPICE kernel, which is not read. Export it as a CCSDS OEM.")
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save a table as .xlsx or CSV.")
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


@contextlib.contextmanager
def errors_prefixed(prefix: str) -> Iterator[None]:
    """Put the file's name, or the place in it, before any InputError raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from None


def _declared_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", raw)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def json_documents(text: str) -> list[Any]:
    """One, or several that are joined in a file."""
    decoder, documents, position = json.JSONDecoder(), [], 0
    try:
        while position := next((k + 1 for k in range(position, len(text)) if not text[k].isspace()), 0):
            document, position = decoder.raw_decode(text, position - 1)
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is cut off or damaged ({error}). Download it again.") from None
    return documents


@contextlib.contextmanager
def xml_body(text: str, kind: str) -> Iterator[str]:
    """The text of a CCSDS message without its XML declaration. A failure to parse it becomes an InputError."""
    if re.search("<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError(
            f"it has a DOCTYPE, which an {kind} never does. It may be a saved web page; download it again."
        )
    try:
        yield re.sub(r"^\s*<\?xml[^>]*>", "", text).strip()
    except ParseError as error:
        raise InputError(f"its XML is cut off or damaged ({error}). Download it again.") from None


def printable(text: object) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(c if c == "\n" or unicodedata.category(c)[0] != "C" else "\ufffd" for c in str(text))
