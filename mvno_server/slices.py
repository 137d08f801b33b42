"""A slice, as its entries in the ledger tell it."""

import json
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from mvno_server.ledger.base import Entry, Kind


class State(StrEnum):
    """Whether a slice still holds capacity, and if not, why."""

    ACTIVE = "active"
    RELEASED = "released"
    EXPIRED = "expired"


_ENDINGS: dict[str, State] = {Kind.RELEASE: State.RELEASED, Kind.EXPIRY: State.EXPIRED}


@dataclass(frozen=True)
class Slice:
    """A sale and what became of it. Times are milliseconds since 1970."""

    seq: int
    holder: str
    identity: str | None
    sale: dict[str, Any]
    """The sale's body: at, slice_id, name, prices, demand, payment, and perhaps expires_at."""
    template: dict[str, Any] | None = None
    state: State = State.ACTIVE
    ended_at: int | None = None

    @property
    def expires_at(self) -> int | None:
        return self.sale.get("expires_at")

    def is_overdue(self, now: int) -> bool:
        """Whether its lease has ended."""
        return self.expires_at is not None and self.expires_at <= now


def slice_of(entries: list[Entry], now: int) -> Slice:
    """The slice with these entries. A lease ends on time, even if its entry comes later."""
    sale, *later = entries
    held = Slice(sale.seq, str(sale.holder), sale.identity, json.loads(sale.body))
    if held.is_overdue(now):
        held = replace(held, state=State.EXPIRED, ended_at=held.expires_at)
    for entry in later:
        body = json.loads(entry.body)
        if entry.kind == Kind.TEMPLATE:
            held = replace(held, template=body["template"])
        else:
            ended_at = body["at"] if entry.kind == Kind.RELEASE else held.expires_at
            held = replace(held, state=_ENDINGS[entry.kind], ended_at=ended_at)
    return held
