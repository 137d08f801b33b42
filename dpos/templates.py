"""The slice template (GST) as JSON data, in the words and units of a tenant's file."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from dpos.errors import unknown
from dpos.names import checked_name, fold
from dpos.v1 import market_pb2 as pb


class TemplateData(TypedDict, total=False):
    """The fields that a tenant has set, as the ledger stores them and `export` prints them."""

    slice_type: str
    isolation: str
    downlink_mbps: float
    uplink_mbps: float
    latency_ms: float
    coverage: list[str]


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
_CHOICES: dict[Literal["slice_type", "isolation"], Mapping[str, int]] = {
    "slice_type": _SLICE_TYPES,
    "isolation": _ISOLATIONS,
}
# The wire carries each figure as a whole number of thousandths.
_FIGURES: dict[Literal["downlink_mbps", "uplink_mbps", "latency_ms"], str] = {
    "downlink_mbps": "downlink_kbps",
    "uplink_mbps": "uplink_kbps",
    "latency_ms": "latency_us",
}
_MAX_FIGURE = 10**12
FIELDS = (*_CHOICES, *_FIGURES, "coverage")


def to_message(fields: Mapping[str, Any]) -> pb.Template:
    """The message for these fields, which may be unchecked. Raises ValueError if one is wrong."""
    wire: dict[str, Any] = {}
    for choice, words in _CHOICES.items():
        word = fields.get(choice)
        if word is None:
            continue
        if fold(word) not in words:
            raise ValueError(unknown(choice, word, words))
        wire[choice] = words[fold(word)]
    for key, name in _FIGURES.items():
        figure = fields.get(key)
        if figure is None:
            continue
        if not 1 <= float(figure) * 1000 <= _MAX_FIGURE:
            raise ValueError(f"{key} must be from 0.001 to 1e9, not {figure}")
        wire[name] = round(figure * 1000)
    areas = fields.get("coverage", ())
    return pb.Template(coverage=[areas] if isinstance(areas, str) else areas, **wire)


def from_message(template: pb.Template) -> TemplateData:
    """The fields that are set. Raises ValueError if one is out of range."""
    fields: TemplateData = {}
    for choice, words in _CHOICES.items():
        number = getattr(template, choice)
        if not number:
            continue
        word = next((word for word, known in words.items() if known == number), None)
        if word is None:
            raise ValueError(f"{choice} {number} is not known")
        fields[choice] = word
    for key, name in _FIGURES.items():
        thousandths = getattr(template, name)
        if thousandths > _MAX_FIGURE:
            raise ValueError(f"{name} must be at most {_MAX_FIGURE}")
        if thousandths:
            fields[key] = thousandths / 1000
    if len(template.coverage) > MAX_AREAS:
        raise ValueError(f"coverage may list at most {MAX_AREAS} areas")
    if template.coverage:
        try:
            fields["coverage"] = [checked_name(area) for area in template.coverage]
        except ValueError as error:
            raise ValueError(f"an area of coverage {error}") from None
    return fields
