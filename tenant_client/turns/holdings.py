"""Reconciling a wallet with the ledger, which is right. The owner is told what differed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dpos.errors import excerpt
from dpos.v1 import market_pb2 as pb
from tenant_client.network.connection import Connection, DeniedError
from tenant_client.rental import LIVE
from tenant_client.turns.answers import receipt_of, state_of
from tenant_client.wallet import KeyRecord, OpenWallet

_RESTORED = "the ledger may have been restored from a backup"


class Holding(NamedTuple):
    """A key, and its slice as the MVNO has it."""

    record: KeyRecord
    slice: pb.Slice


@dataclass
class Holdings:
    """What a wallet holds in one market, newest first."""

    market: str | None = None
    now: int = 0
    """The time by the MVNO's clock, in a timed market."""
    live: list[Holding] = field(default_factory=list)
    ended: list[Holding] = field(default_factory=list)
    pending: list[KeyRecord] = field(default_factory=list)
    """Keys that have bought nothing here so far, though a turn of theirs may still be open."""
    notes: list[str] = field(default_factory=list)
    elsewhere: list[str] = field(default_factory=list)
    """Notes on slices that are not this market's, which matter before buying another."""
    foreign: list[str] = field(default_factory=list)
    """Notes on keys that belong to another certificate, and whose slices may be live."""
    ended_foreign: list[str] = field(default_factory=list)
    """And on those whose slices the wallet knows to have ended. They stand in nobody's way."""


def reconcile(
    keys: OpenWallet, connection: Connection, posted: pb.GetPricesResponse | None = None
) -> Holdings:
    """Ask about every key that may be this market's, and bring the wallet up to date."""
    if not keys.records:
        return Holdings()
    posted = posted or connection.get_prices()
    held = Holdings(market=posted.market_id or None, now=posted.quote.period.start_ms)
    records = _records_to_check(keys, held)
    for record, found in _look_up(records, connection, held):
        if found is None:
            _on_not_found(keys, record, held)
        elif any(record.key == one.record.key for one in held.live + held.ended):
            keys.drop(record)  # A copy of a key that has been found already.
        else:
            _on_found(keys, record, found, held)
    return held


def store_slice(
    keys: OpenWallet, record: KeyRecord, found: pb.Slice, market: str | None
) -> KeyRecord:
    """Store a slice's receipt, and its new start if a move turns out to have been made."""
    if record.move and record.move.start_ms == found.quote.period.start_ms:
        record = keys.update(record, replace(record, start=record.move.start, move=None))
    return keys.store_receipt(record, receipt_of(found), market)


def _look_up(
    records: list[KeyRecord], connection: Connection, held: Holdings
) -> list[tuple[KeyRecord, pb.Slice | None]]:
    """Each key with its slice, less the keys that the MVNO shows only to another certificate."""
    try:
        slices = connection.get_slices([record.secret for record in records])
    except DeniedError:
        if len(records) > 1:
            return [pair for one in records for pair in _look_up([one], connection, held)]
        _note_foreign(records[0], held)
        return []
    return list(zip(records, slices, strict=True))


def _note_foreign(record: KeyRecord, held: Holdings) -> None:
    which = f"with the label {excerpt(record.label)}" if record.label else "without a label"
    fact = f"the key of the slice {which} belongs to another certificate"
    if record.state is None or record.state in LIVE:
        held.foreign.append(
            f"{fact}; to see it or end it, run `status` or `release` with the --tls that rented it"
        )
    else:
        held.ended_foreign.append(f"{fact}, and that slice is {record.state}")


def _records_to_check(keys: OpenWallet, held: Holdings) -> list[KeyRecord]:
    """Newest first. Another market's keys are never shown to this one."""
    market = held.market
    bought = {record.key for record in keys.records if record.receipt and record.market == market}
    records = []
    for record in reversed(keys.records):
        if market and record.market not in (None, market):
            _note_elsewhere(record, "is of another market, or of an earlier ledger", held)
        elif record.receipt or record.key not in bought:
            records.append(record)
    return records


def _on_found(keys: OpenWallet, record: KeyRecord, found: pb.Slice, held: Holdings) -> None:
    state = state_of(found)
    had_ended = record.state is not None and record.state not in LIVE
    if had_ended and state in LIVE:
        by_time = record.state == "expired" and found.quote.HasField("period")
        why = "the MVNO's clock may have been set back" if by_time else _RESTORED
        held.notes.append(
            f"slice {record.slice_id} was {record.state}, and is {state} again: {why}"
        )
    if state == "revoked" and record.state != state:
        held.notes.append(f"the operator revoked slice {found.slice_id}: {found.reason}")
    record = store_slice(keys, record, found, held.market)
    if state in LIVE:
        held.live.append(Holding(record, found))
    else:
        held.ended.append(Holding(record, found))


def _on_not_found(keys: OpenWallet, record: KeyRecord, held: Holdings) -> None:
    if record.receipt is None:
        held.pending.append(record)
    elif record.market is None or held.market is None:
        _note_elsewhere(record, "is not known to this MVNO, whose ledger may be new", held)
    elif record.state in LIVE:
        held.notes.append(f"this market no longer knows slice {record.slice_id}: {_RESTORED}")
        receipt = record.receipt.copy()
        receipt["state"] = "missing"
        keys.update(record, replace(record, receipt=receipt))


def _note_elsewhere(record: KeyRecord, what: str, held: Holdings) -> None:
    if record.state in LIVE:
        place = f", bought at {record.mvno}," if record.mvno else ""
        held.elsewhere.append(f"the wallet's slice {record.slice_id}{place} {what}")
