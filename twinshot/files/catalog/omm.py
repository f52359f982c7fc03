"""Orbit Mean-elements Messages as JSON, XML and KVN. Each reader gives (place in the file, fields) pairs."""

import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from ocp.errors import InputError
from twinshot.files.catalog.fields import COLUMNS
from twinshot.files.tables import Entries
from twinshot.files.text import json_documents, xml_body

_UNITS = {"MEAN_MOTION": "rev/day", "SEMI_MAJOR_AXIS": "km", "BSTAR": "1/ER"}
_UNITS |= dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), "deg")


def _unit_fault(key: str, unit: str) -> str | None:
    plain = re.sub(r"^1/\W*earth\W*radi.*", "1/er", unit.strip().lower().replace("revs", "rev"))
    is_standard = key not in _UNITS or plain.startswith(_UNITS[key][:5].lower())
    return None if is_standard else f"its {key} is in {unit}, and the standard's unit is {_UNITS[key]}"


def _fields(entry: Mapping[str, Any]) -> dict[str, Any]:
    return COLUMNS.known(entry) | ({"fault": entry["FAULT"]} if entry.get("FAULT") else {})


def read_json(text: str) -> Entries:
    """A list of objects, one object, one on each line, or the output of `twinshot catalog --json`."""
    count = 0
    for document in json_documents(text):
        shared = {}
        if isinstance(document, dict) and isinstance(document.get("objects"), list):
            shared, document = {"epoch": document.get("epoch")}, document["objects"]
        for entry in document if isinstance(document, list) else [document]:
            count += 1
            if isinstance(entry, dict) and list(entry) == ["error"]:
                raise InputError(f"it holds the server's error, and no orbits: {str(entry['error'])[:200]}")
            yield f"record {count}", COLUMNS.known(shared | entry) if isinstance(entry, dict) else {}


def read_xml(text: str) -> Entries:
    with xml_body(text, "OMM") as body:
        root = ElementTree.fromstring(body)

    def tag(element: ElementTree.Element) -> str:
        return element.tag.rpartition("}")[2].lower()

    for count, message in enumerate((element for element in root.iter() if tag(element) == "omm"), 1):
        leaves = {element.get("parameter") or tag(element): element.text for element in message.iter()}
        faults = (_unit_fault(tag(each).upper(), unit) for each in message.iter() if (unit := each.get("units")))
        yield f"record {count}", _fields(leaves | {"FAULT": next(filter(None, faults), None)})


def is_kvn(text: str) -> bool:
    return re.search(r"^\s*(CCSDS_OMM_VERS|MEAN_MOTION)\s*=", text, re.MULTILINE | re.IGNORECASE) is not None


def read_kvn(text: str) -> Entries:
    """A new message begins at its version line, or where a key comes round again."""
    entry: dict[str, str] = {}
    first = 1
    for number, line in enumerate(text.split("\n"), 1):
        pair = re.fullmatch(r"\s*(\w+)\s*=(.*)", line)
        if not pair or (key := pair[1].upper()) == "COMMENT":
            continue
        if entry and (key in entry or key == "CCSDS_OMM_VERS"):
            yield f"line {first}", _fields(entry)
            entry, first = {}, number
        entry[key] = pair[2] if key == "OBJECT_NAME" else re.sub(r"\[.*\]\s*$", "", pair[2])  # units may follow
        if (unit := re.search(r"\[(.*)\]\s*$", pair[2])) and (fault := _unit_fault(key, unit[1])):
            entry["FAULT"] = fault
    yield f"line {first}", _fields(entry)
