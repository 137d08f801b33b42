"""The operator's side of a directive: `revoke`, `credit` and `terms`."""

import time
from contextlib import suppress

from dpos.errors import DposError, InputError, excerpt
from dpos.periods import slot_at
from dpos.plumbing.times import wall_clock
from mvno_server.admin.reader_time import state_at
from mvno_server.ledger import open_ledger
from mvno_server.ledger.base import Ledger, LedgerError
from mvno_server.ledger.codec import decode
from mvno_server.ledger.entries import Sale
from mvno_server.ledger.schema import FORMAT
from mvno_server.state.market_state import MarketState
from mvno_server.state.slices import Slice, SliceState, slice_of
from mvno_server.writer.batch import Batch
from mvno_server.writer.directives import (
    Directive,
    PutInForce,
    Reply,
    Revoke,
    body_of,
    obey,
    reply_in,
)

_PATIENCE = 30
_LONGEST_LINE = 200
_NO_SERVER = (
    ". No server is running, so slices count as they did at the ledger's last entry; "
    "if some have run out since, start the server and try again"
)


def send_directive(location: str, directive: Directive) -> Reply:
    """Return once it is on disk. If no server leads, this process does for a moment."""
    name = f"{time.time_ns():020}"
    deadline = time.monotonic() + _PATIENCE
    with open_ledger(location, guest=True) as ledger:
        leads = ledger.lead()
        if ledger.version() < FORMAT:
            raise DposError(f"an earlier release is serving {ledger.name}; upgrade that server")
        try:
            ledger.leave_directive(name, body_of(directive))
            while True:
                answer = ledger.answer_to(name)
                if answer is not None:
                    break
                if time.monotonic() > deadline:
                    raise LedgerError(f"the server has not answered in {_PATIENCE} s")
                leads = leads or ledger.lead()
                if leads:
                    obey_as_guest(ledger, wall_clock())
                else:
                    time.sleep(0.05)
        except LedgerError as error:
            raise DposError(
                f"the outcome is unknown: {error}. The directive may still be carried out; "
                "repeat the command to find out"
            ) from None
        with suppress(LedgerError):
            ledger.forget_directive(name)
    reply = reply_in(answer)
    if reply.refusal:
        slices_may_matter = leads and isinstance(directive, PutInForce)
        hint = _NO_SERVER if slices_may_matter else ""
        raise InputError(f"nothing was changed: {reply.refusal}{hint}")
    return reply


def obey_as_guest(ledger: Ledger, now: int) -> None:
    """Carry out the directives that wait, at the time of the ledger's last entry.

    A later time from this machine's clock could end leases, or make the next server record a step.
    So `now` is only noted, for statements.
    """
    batch = Batch(MarketState.resume(ledger))
    replies = [(name, obey(batch, body, given_at=now)) for name, body in ledger.directives()]
    if replies:
        ledger.append(batch.rows, replies)


def one_line(option: str, text: str) -> str:
    """An option's text for the ledger, without the spaces round it."""
    line = text.strip()
    if not 0 < len(line) <= _LONGEST_LINE or not line.isprintable():
        raise InputError(f"{option} must be one line of 1 to {_LONGEST_LINE} characters")
    return line


def revoke(location: str, slice_id: str, reason: str, *, refund: bool = False) -> Slice:
    """End a slice, unless it has ended, and get it as it then is."""
    reason = one_line("--reason", reason)
    with open_ledger(location) as ledger:
        holder = _holder_of(ledger, slice_id.strip().lower())
        if refund and not ledger.has_leader():
            _check_refund_is_current(ledger, holder)
    send_directive(location, Revoke(holder, reason, refund))
    with open_ledger(location) as ledger:
        state = state_at(ledger, wall_clock())
        held = slice_of(ledger.of_holders([holder])[holder], state, state.time)
    # One that was not revoked had ended by the server's clock, whatever this machine's shows.
    return held.as_of(state, max(state.time, held.expires_at or 0))


def _check_refund_is_current(ledger: Ledger, holder: str) -> None:
    """With no server up it is dated as the last entry, so it could cover slots since used."""
    state = MarketState.resume(ledger)
    recorded = slice_of(ledger.of_holders([holder])[holder], state, state.time)
    if not recorded.is_live or not state.market.slot_ms:
        return
    now = max(wall_clock(), state.time)
    present = recorded.as_of(state, now)
    same_slot = slot_at(state.market, now) == state.inventory.slot
    if present.state is SliceState.SCHEDULED or (same_slot and present.state is recorded.state):
        return
    raise InputError(
        "nothing was changed: no server is running, and the slice has run on since the ledger's "
        "last entry, so its refund would be too large; start the server and try again"
    )


def _holder_of(ledger: Ledger, slice_id: str) -> str:
    MarketState(ledger)  # An empty ledger is refused here.
    if slice_id.isalnum() and len(slice_id) > 8:
        for row in ledger.sales_with(slice_id):
            sale = decode(row)
            if isinstance(sale, Sale) and sale.slice_id == slice_id:
                return sale.holder
    raise InputError(f"{ledger.name} has no slice {excerpt(slice_id)}; `export` lists them")
