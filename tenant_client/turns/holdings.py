"""A wallet beside the ledger. The ledger is right, and the owner is told what differed."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dpos.v1 import market_pb2 as pb
from tenant_client.network.connection import Connection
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
    live: list[Holding] = field(default_factory=list)
    ended: list[Holding] = field(default_factory=list)
    pending: list[KeyRecord] = field(default_factory=list)
    """Keys that have bought nothing here so far, though a turn of theirs may still be open."""
    notes: list[str] = field(default_factory=list)
    elsewhere: list[str] = field(default_factory=list)
    """Notes on slices that are not this market's, which matter before buying another."""


def reconcile(keys: OpenWallet, connection: Connection) -> Holdings:
    """Ask about every key that may be this market's, and bring the wallet up to date."""
    if not keys.records:
        return Holdings()
    (posted,) = connection.call(lambda channel: channel.ask("GetPrices", [pb.GetPricesRequest()]))
    found = Holdings(market := posted.market_id or None)
    known = {record.key for record in keys.records if record.receipt and record.market == market}
    ours = []
    for record in reversed(keys.records):
        if market and record.market not in (None, market):
            found.elsewhere += _stranger(record, "is of another market, or of an earlier ledger")
        elif record.receipt or record.key not in known:
            ours.append(record)
    requests = [pb.GetSliceRequest(key=record.secret) for record in ours]
    answers = connection.call(lambda channel: channel.ask("GetSlice", requests))
    for record, answer in zip(ours, answers, strict=True):
        if answer is None:
            _not_found(keys, record, found)
        elif any(record.key == one.record.key for one in (*found.live, *found.ended)):
            keys.drop(record)
        else:
            state = state_of(answer.slice)
            if state in LIVE and record.state not in (None, *LIVE):
                by_time = record.state == "expired" and answer.slice.quote.HasField("period")
                why = "the MVNO's clock may have been set back" if by_time else _RESTORED
                found.notes.append(
                    f"slice {record.slice_id} was {record.state}, and is {state} again: {why}"
                )
            if state == "revoked" and record.state != state:
                why = answer.slice.reason
                found.notes.append(f"the operator revoked slice {answer.slice.slice_id}: {why}")
            kept = keys.store_receipt(record, receipt_of(answer.slice), market)
            (found.live if state in LIVE else found.ended).append(Holding(kept, answer.slice))
    return found


def _not_found(keys: OpenWallet, record: KeyRecord, found: Holdings) -> None:
    if record.receipt is None:
        found.pending.append(record)
    elif record.market is None or found.market is None:
        found.elsewhere += _stranger(record, "is not known to this MVNO, whose ledger may be new")
    elif record.state in LIVE:
        found.notes.append(f"this market no longer knows slice {record.slice_id}: {_RESTORED}")
        keys.update(record, receipt=record.receipt | {"state": "missing"})


def _stranger(record: KeyRecord, what: str) -> list[str]:
    place = f", bought at {record.mvno}," if record.mvno else ""
    return [f"the wallet's slice {record.slice_id}{place} {what}"] * (record.state in LIVE)
