"""What turns ask of the writer, and its answers. These cross between threads, so none changes."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import grpc

from dpos.accounts import Denial
from dpos.admission import Inventory
from dpos.amounts import Amounts
from dpos.market import Market
from dpos.outcome import Outcome
from dpos.periods import ALWAYS, Period, from_slot, slots_of
from dpos.refunds import lowest_in_change
from dpos.templates import TemplateData
from mvno_server.ledger.entries import Entry
from mvno_server.state.own_policy import PolicyError
from mvno_server.state.slices import Slice

Status = grpc.StatusCode
HAS_BEGUN = "the booking has begun, so its start cannot move"


class RefusalError(Exception):
    """A request that changes nothing, and what its sender is told."""

    def __init__(self, status: Status, reason: str, outcome: Outcome | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.outcome = outcome
        """Set if a purchase was refused for a limit or for credit."""


class AccountRefusedError(RefusalError):
    """A purchase that would pass an account's limit or its balance."""

    def __init__(self, account: str, denial: Denial) -> None:
        super().__init__(Status.FAILED_PRECONDITION, denial.reason, denial.outcome)
        self.account = account


class PolicyFailedError(RefusalError):
    """A user's own policy has failed. The `cause` names its file, and so is for the operator."""

    def __init__(self, cause: PolicyError) -> None:
        super().__init__(
            Status.INTERNAL, "the MVNO's pricing policy failed, so this request changed nothing"
        )
        self.cause = str(cause)


class Purchase(NamedTuple):
    """What a tenant sends to buy, once it is known to be well formed."""

    holder: str
    name: str
    demand: Amounts
    payment: Decimal


class Quote(NamedTuple):
    """The prices that one turn was given."""

    prices: Amounts
    after: int
    """The entry whose state they came from."""
    slot: int = 0
    """The slot of that state."""
    period: Period | None = None
    slots: range = ALWAYS
    changes: int | None = None
    """For a change, how many its slice had had."""
    lowest_prices: Amounts = ()
    """Listed as `prices` is, for one slot. Set only if they are recorded for the slice."""


@dataclass(frozen=True, eq=False)
class CommittedState:
    """The state that quotes come from. All of it is on disk."""

    market_id: str
    after: int
    """The last entry that it includes."""
    inventory: Inventory
    time: int
    good_until: float = math.inf
    """When a lease may end, and so move the prices."""

    @property
    def market(self) -> Market:
        return self.inventory.market

    def quote(self, period: Period | None) -> Quote:
        inventory = self.inventory
        slots = from_slot(inventory.slot, slots_of(self.market, period))
        prices = inventory.quote(slots)
        lowest = inventory.lowest_prices(slots) if self.market.records_lowest_prices else ()
        return Quote(prices, self.after, inventory.slot, period, slots, lowest_prices=lowest)

    def quote_change(self, held: Slice, period: Period | None) -> Quote:
        inventory = self.inventory
        first = held.first_slot_for(period, inventory.slot)
        slots = from_slot(first, slots_of(self.market, period))
        prices = inventory.quote_change(held.slots, slots)
        lowest = lowest_in_change(inventory, held.slots, slots) if held.lowest_prices else ()
        return Quote(prices, self.after, inventory.slot, period, slots, held.changes, lowest)


class LookUp(NamedTuple):
    """Answered with the key's slice, or None."""

    holder: str
    identity: str | None


class ReleaseSlice(NamedTuple):
    """Release a slice. Answered as a look-up is."""

    holder: str
    identity: str | None


class StoreTemplate(NamedTuple):
    """Store a template, unless the slice has one. Answered as a look-up is."""

    holder: str
    identity: str | None
    template: TemplateData


class Buy(NamedTuple):
    """Answered with `Sold`, `Short`, or the slice that the key bought earlier."""

    holder: str
    identity: str | None
    quote: Quote
    purchase: Purchase


class ChangeSlice(NamedTuple):
    """Change a slice. Answered with `Short`, or with the slice as it then is."""

    holder: str
    identity: str | None
    quote: Quote
    demand: Amounts
    payment: Decimal
    template: TemplateData


class DeclineQuote(NamedTuple):
    """Decline a quote. Answered with None."""

    identity: str | None
    quote: Quote


class ReadBalance(NamedTuple):
    """Answered with `Balance`."""

    account: str


class Balance(NamedTuple):
    account: str
    amount: Decimal


class Sold(NamedTuple):
    slice: Slice
    offered: Decimal
    """What the tenant offered to pay, which may be rounded otherwise than the bill."""


class Short(NamedTuple):
    """The resources that have too little left, and those that never had enough."""

    now: list[int]
    ever: list[int]
    slot: int = 0
    """Under `show_free`, the first slot that is short."""
    free: Amounts = ()
    """And what is left there."""


Command = LookUp | ReleaseSlice | StoreTemplate | Buy | ChangeSlice | DeclineQuote | ReadBalance
Answer = Slice | Sold | Short | Balance | RefusalError | None


class BatchResult(NamedTuple):
    """What became of a batch of commands."""

    answers: list[Answer]
    committed: CommittedState | None
    """None while this server may not sell."""
    reason: str = ""
    """Why it may not."""
    entries: tuple[Entry, ...] = ()
