"""An .xlsx workbook's table, as the text that the readers of tables take."""

import csv
import io
import logging
import warnings
import zipfile
from datetime import date
from typing import Any

from ocp.errors import InputError
from twinshot.files.headings import Columns

log = logging.getLogger("twinshot")

_MOST_COLUMNS = 500


def sheet_as_text(path: object, raw: bytes, most_bytes: int, columns: Columns) -> str:
    """Of the first visible sheet that has `columns`, or else of the first that holds anything."""
    import openpyxl

    try:
        if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > most_bytes:
            raise InputError(f"{path} unpacks to over the limit of {most_bytes // 10**6} MB. Save the table as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {sheet.title: _text_of(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from None
    filled = [name for name, text in sheets.items() if text.strip()]
    names = [name for name in filled if columns.find_header(sheets[name])] or filled
    if len(names) > 1:
        log.warning("%s has several sheets. Only %r is read, and not %r.", path, *names[:2])
    return sheets[names[0]] if names else ""


def _text_of(sheet: Any) -> str:
    sheet.reset_dimensions()  # some writers declare a wrong size
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        cells = [_cell(value) for value in row[:_MOST_COLUMNS]]
        while cells and not cells[-1]:
            cells.pop()
        writer.writerow(cells)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value).replace("\n", " ")
