"""A catalogue file's entries, in whichever format it has."""

import os
import re
from collections.abc import Sequence

from ocp.dates import date_order
from ocp.errors import InputError
from twinshot.files.catalog import omm, tle
from twinshot.files.catalog.fields import COLUMNS, check_headings, record_from
from twinshot.files.catalog.identity import with_distinct_ids
from twinshot.files.catalog.records import Damaged, OrbitRecord, Skipped, Unsupported, object_id
from twinshot.files.formats import EPHEMERIDES, UNREAD, format_of
from twinshot.files.tables import read_table
from twinshot.files.text import errors_prefixed, log, read_text

MOST_RECORDS = 500_000
MOST_MEGABYTES = 250  # the whole public catalogue is about 100 MB in its wordiest format


def read_entries(path: str | os.PathLike[str]) -> list[OrbitRecord | Skipped]:
    """Every entry of the file, of which at least one is sound."""
    return entries_in(read_text(path, MOST_MEGABYTES, COLUMNS), path)


def entries_in(text: str, path: str | os.PathLike[str], others: Sequence[str] = ()) -> list[OrbitRecord | Skipped]:
    """`others` are the formats beside these that the caller reads, for the error to list."""
    with errors_prefixed(f"Cannot read {path}"):
        entries = _parse(text, others)
    if not entries:
        raise InputError(f"{path} holds no orbits.")
    if all(isinstance(entry, Damaged | Unsupported) for entry in entries):
        assert isinstance(entries[0], Skipped)
        raise InputError(f"{path} holds no usable orbit. At {entries[0].place}: {entries[0].reason}.")
    for doubt in {entry.doubt for entry in entries if isinstance(entry, OrbitRecord) and entry.doubt}:
        log.warning("%s: %s.", path, doubt)
    return with_distinct_ids(entries)


def _listed(others: Sequence[str]) -> str:
    if others:
        return f"TLEs, an OMM, {', '.join(others[:-1])} or {others[-1]}"
    return "TLEs, an OMM or a table with columns altitude_km, inclination_deg and raan_deg"


def _refuse_too_many(count: int) -> None:
    if count > MOST_RECORDS:
        raise InputError(f"it has over {MOST_RECORDS:,} records, which is the limit. Split it, or filter it first.")


def _parse(text: str, others: Sequence[str]) -> list[OrbitRecord | Skipped]:
    # Counting marks is far quicker than parsing, so an outsize file is refused at once.
    _refuse_too_many(max(map(text.count, ("\n1 ", "{", "<omm", "CCSDS_OMM_VERS"))))
    if (form := format_of(text)) in EPHEMERIDES:
        raise InputError(f"it is {EPHEMERIDES[form]}, and no catalogue. Give it to propagate, or give element sets.")
    if form in UNREAD:
        raise InputError(f"it is {UNREAD[form]}, which is not read. Give {_listed(others)}.")
    if re.match(r'\s*(\[\s*[\[{\]]|\{\s*["}])', text):
        entries = omm.read_json(text)
    elif re.match(r"\s*<[?!\w]", text) and not tle.is_tle(text):
        entries = omm.read_xml(text)
    elif omm.is_kvn(text):
        entries = omm.read_kvn(text)
    elif header := COLUMNS.find_header(text):
        _refuse_too_many(text.count("\n") - header[0] - 1)
        check_headings(text.split("\n", header[0] + 1)[header[0]], header[1])
        entries = read_table(text, *header, COLUMNS)
    elif tle.is_tle(text):
        return list(tle.read_tle(text))
    elif not text.strip():
        return []
    else:
        raise InputError(f"it is not {_listed(others)}. It begins {text.strip()[:40]!r}.")
    rows = list(entries)
    order = date_order(str(entry[key]) for _, entry in rows for key in ("epoch", "decay_date") if key in entry)
    taken = {object_id(entry[key]) for _, entry in rows for key in ("id", "designator", "name") if key in entry}
    return [
        record_from(entry | {"date_order": order}, place, f"row {row}" if row in taken else row)
        for row, (place, entry) in enumerate(rows, 1)
    ]
