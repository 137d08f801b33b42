"""The options of `generate`: one for each setting of a workload, made from its definition."""

from dataclasses import field, make_dataclass
from typing import Annotated, Any

import typer

from orchestrator.api.scenarios import SETTINGS


def _option(name: str) -> Any:
    """The option takes text, which the setting's own definition then checks."""
    fields = {
        kind: model.model_fields[name]
        for kind, model in SETTINGS.items()
        if name in model.model_fields
    }
    first = next(iter(fields.values()))
    uses = []
    for kind, setting in fields.items():
        uses.append(f"{kind} (default {_as_text(setting.default)})" if setting.default else kind)
    text = f"{first.description}. For {', '.join(uses)}."
    flag = "--" + name.replace("_", "-")
    if first.annotation is bool:
        return Annotated[bool | None, typer.Option(flag, help=text)]
    return Annotated[str | None, typer.Option(flag, metavar="X", help=text)]


def _as_text(default: object) -> str:
    if isinstance(default, tuple):
        return ",".join(map(_as_text, default))
    return f"{default:.3g}" if isinstance(default, float) else str(default)


_NAMES = dict.fromkeys(name for model in SETTINGS.values() for name in model.model_fields)
WorkloadOptions: Any = make_dataclass(
    "WorkloadOptions", [(name, _option(name), field(default=None)) for name in _NAMES], frozen=True
)
