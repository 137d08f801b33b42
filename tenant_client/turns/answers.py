"""How a tenant reads what the MVNO sends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal

from dpos.amounts import from_text, to_text
from dpos.changes import Claim
from dpos.errors import DposError, excerpt
from dpos.lengths import length_for_people
from dpos.names import composed, fold
from dpos.outcome import Outcome
from dpos.plumbing.times import for_people, timestamp
from dpos.v1 import market_pb2 as pb
from tenant_client.model.tenant import Tenant, requested_end, template_message, value_for
from tenant_client.rental import LIVE, Rental
from tenant_client.starts import check_start


def prices_in(quote: pb.Quote) -> dict[str, Decimal]:
    """The price of each resource."""
    return by_resource(quote, quote.prices)


def receipt_of(held: pb.Slice) -> Rental:
    """The receipt of a slice that was bought earlier."""
    return Rental(
        outcome=Outcome.ADMITTED,
        prices=prices_in(held.quote),
        demand=by_resource(held.quote, held.demand),
        bill=amount_in(held.payment),
        slice_id=held.slice_id,
        state=state_of(held),
        starts_at=timestamp(held.quote.period.start_ms),
        expires_at=timestamp(held.expires_at_ms),
        repeated=True,
        paid=amount_in(held.payment),
        refunded=amount_in(held.refunded or "0"),
        reason=held.reason or None,
        account=held.account or held.name,
    )


def notes_on_account(tenant: Tenant, rental: Rental) -> tuple[str, ...]:
    """Say so if another account than the tenant's name pays, as it does after a wrong --tls."""
    if rental.account is None or composed(rental.account) == composed(tenant.name):
        return ()
    return (
        f"the account {excerpt(rental.account)} pays for this slice, not {excerpt(tenant.name)}: "
        "under mutual TLS, the certificate names the account",
    )


def period_in_words(start: int | str, end: int | str) -> str:
    """A period in the user's zone."""
    return f"from {for_people(start)} until {for_people(end)}"


def claim_of(held: pb.Slice) -> Claim:
    """What a slice of a timed market holds."""
    return Claim(tuple(map(amount_in, held.demand)), slots_touched(held.quote.period))


def slots_touched(period: pb.Period) -> range:
    """The slots that a period holds and pays for."""
    return range(period.start_ms // period.slot_ms, (period.end_ms - 1) // period.slot_ms + 1)


def notes_on_slots(period: pb.Period) -> tuple[str, ...]:
    """Say so if a period is billed for more than its length."""
    slot = period.slot_ms
    if not slot:
        return ()
    length = period.end_ms - period.start_ms
    lasts = f"the period lasts {length_for_people(length)}"
    notes = []
    if length < slot:
        hint = '; a plain number is seconds, so write hours as "2h"' if length < 100_000 else ""
        notes.append(f"{lasts}, but is billed for a whole slot of {length_for_people(slot)}{hint}")
    billed = slots_touched(period)
    if length <= (len(billed) - 1) * slot:
        notes.append(
            f"{lasts}, but touches {len(billed)} slots of {length_for_people(slot)} and is billed "
            f"for all; starting at {for_people((billed.start + 1) * slot)}, "
            f"it would take {len(billed) - 1}"
        )
    return tuple(notes)


def receipt_with_differences(tenant: Tenant, held: pb.Slice, bought_with: str | None) -> Rental:
    """The receipt of a slice, with what the tenant now asks for and it does not have.

    `bought_with` is the start that was asked for at the purchase, if the wallet knows it.
    """
    receipt = receipt_of(held)
    differs = []
    if not same_demand(tenant.demand, receipt.demand):
        differs.append("demand")
    if held.HasField("template") and template_message(tenant) != held.template:
        differs.append("template")
    period = held.quote.period
    start = check_start(tenant, period, bought_with)
    if start.differs:
        differs.append("start")
    if requested_end(tenant, period.start_ms) not in (None, period.end_ms):
        differs.append("end")
    notes = (start.note,) if start.note else ()
    return replace(receipt, differs=tuple(differs), notes=notes, value=value_for(tenant, period))


def same_demand(one: Mapping[str, Decimal], other: Mapping[str, Decimal]) -> bool:
    """Whether two demands ask for the same."""
    return _comparable(one) == _comparable(other)


def _comparable(demand: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """A demand without what does not matter: the case of its names, and its zeros."""
    return {fold(name): units for name, units in demand.items() if units}


def state_of(held: pb.Slice) -> str:
    """A slice's state as a word. A later MVNO may know more of them than we do."""
    for state in (held.exact_state, held.state):
        if state and state in pb.SliceState.values():
            return pb.SliceState.Name(state).removeprefix("SLICE_STATE_").lower()
    return f"state {held.state}"


def lacks_template(held: pb.Slice) -> bool:
    """Whether the MVNO is still waiting for this slice's template."""
    return state_of(held) in LIVE and not held.HasField("template")


def shortage(result: pb.Result, quote: pb.Quote) -> str:
    """Why a demand did not fit."""

    def names(places: Sequence[int]) -> str:
        return " and ".join(name for n, name in enumerate(quote.resources) if n in places)

    never = names(result.beyond_capacity)
    if never:
        return f"it asks for more {never} than the MVNO has in all, so it can never fit"
    short = names(result.short)
    if short and result.free:
        free = enumerate(by_resource(quote, result.free).items())
        left = [f"{to_text(units)} of {name}" for n, (name, units) in free if n in result.short]
        when = f" in the slot from {for_people(result.short_at_ms)}" if result.short_at_ms else ""
        return f"the MVNO has too little left{when}: only {' and '.join(left)}"
    if short:
        return f"the MVNO has too little left of {short}, and the demand may fit when slices end"
    return "the MVNO has too little capacity left"


def by_resource(quote: pb.Quote, amounts: Sequence[str]) -> dict[str, Decimal]:
    """A list of amounts, by the names in a quote."""
    if len(amounts) != len(quote.resources):
        raise protocol_error(
            f"it lists {len(amounts)} amounts for {len(quote.resources)} resources"
        )
    return dict(zip(quote.resources, map(amount_in, amounts), strict=True))


def amount_in(text: str) -> Decimal:
    """One amount."""
    try:
        return from_text(text)
    except ValueError as error:
        raise protocol_error(str(error)) from None


def protocol_error(problem: str) -> DposError:
    """The error for an answer that no MVNO should give."""
    return DposError(f"the MVNO broke the protocol: {problem}")
