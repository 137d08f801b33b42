"""The slice template (GST) as JSON data, in the words and units of a tenant's file."""

from typing import Any

from dpos.errors import unknown
from dpos.names import checked_name, fold
from dpos.v1 import market_pb2 as pb

MAX_AREAS = 16
_SLICE_TYPES = {
    "embb": pb.SLICE_TYPE_EMBB,
    "urllc": pb.SLICE_TYPE_URLLC,
    "miot": pb.SLICE_TYPE_MIOT,
    "v2x": pb.SLICE_TYPE_V2X,
}
_ISOLATIONS = {
    "none": pb.ISOLATION_NONE,
    "logical": pb.ISOLATION_LOGICAL,
    "physical": pb.ISOLATION_PHYSICAL,
}
_CHOICES: dict[str, dict[str, Any]] = {"slice_type": _SLICE_TYPES, "isolation": _ISOLATIONS}
# The wire carries each figure as a whole number of thousandths.
_FIGURES = {
    "downlink_mbps": "downlink_kbps",
    "uplink_mbps": "uplink_kbps",
    "latency_ms": "latency_us",
}
_MAX_FIGURE = 10**12
FIELDS = (*_CHOICES, *_FIGURES, "coverage")


def to_message(fields: dict[str, Any]) -> pb.Template:
    """The message that holds these fields and nothing else. Raises ValueError if one is wrong."""
    wire: dict[str, Any] = {}
    for key, words in _CHOICES.items():
        if (word := fields.get(key)) is not None:
            if fold(word) not in words:
                raise ValueError(unknown(key, word, words))
            wire[key] = words[fold(word)]
    for key, name in _FIGURES.items():
        if (figure := fields.get(key)) is not None:
            if not 1 <= float(figure) * 1000 <= _MAX_FIGURE:
                raise ValueError(f"{key} must be from 0.001 to 1e9, not {figure}")
            wire[name] = round(figure * 1000)
    areas = fields.get("coverage", ())
    return pb.Template(coverage=[areas] if isinstance(areas, str) else areas, **wire)


def from_message(template: pb.Template) -> dict[str, Any]:
    """The fields that are set. Raises ValueError if one is out of range."""
    fields: dict[str, Any] = {}
    for key, words in _CHOICES.items():
        if number := getattr(template, key):
            fields[key] = next((word for word, known in words.items() if known == number), None)
            if fields[key] is None:
                raise ValueError(f"{key} {number} is not known")
    for key, name in _FIGURES.items():
        if thousandths := getattr(template, name):
            if thousandths > _MAX_FIGURE:
                raise ValueError(f"{name} must be at most {_MAX_FIGURE}")
            fields[key] = thousandths / 1000
    if len(template.coverage) > MAX_AREAS:
        raise ValueError(f"coverage may list at most {MAX_AREAS} areas")
    if template.coverage:
        try:
            fields["coverage"] = [checked_name(area) for area in template.coverage]
        except ValueError as error:
            raise ValueError(f"an area of coverage {error}") from None
    return fields
