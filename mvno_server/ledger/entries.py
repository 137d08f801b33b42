"""What a ledger records: one class for each kind of entry. `codec` turns them into rows.

Times are milliseconds since 1970. A field with a default is left out of the row while it has that
value, which is also how the rows of earlier formats are read.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple, TypedDict

from dpos.accounts import account_of
from dpos.admission import Snapshot
from dpos.amounts import ZERO, Amounts
from dpos.changes import Claim
from dpos.market import Market
from dpos.outcome import Outcome
from dpos.periods import ALWAYS
from dpos.templates import TemplateData

HoldingsData = dict[str, dict[range, Amounts]]
"""For each account, the sum of the demands of its slices that have the same slots."""
Learned = dict[str, Any]
"""The values of a policy's memory that one turn changed, as numbers or nested lists of them."""


@dataclass(frozen=True, kw_only=True)
class Entry:
    """Something that happened."""

    kind: ClassVar[str]
    at: int


@dataclass(frozen=True, kw_only=True)
class Opening(Entry):
    """The first entry."""

    kind = "market"
    market: Market
    nonce: str = ""
    """Makes the market's id its own, even if another opened alike in the same millisecond."""
    revision: int = 1
    """That of the built-in policies which sets the prices, until a `Revision`."""


@dataclass(frozen=True, kw_only=True)
class Revision(Entry):
    """From here on, this revision of the built-in policies sets the prices."""

    kind = "revision"
    revision: int


@dataclass(frozen=True, kw_only=True)
class NewTerms(Entry):
    """Later entries list their amounts in the order of this market's resources."""

    kind = "terms"
    market: Market
    holdings: HoldingsData | None = None
    """Set if these terms have a `per_account`, so that no reader need add up the slices."""


@dataclass(frozen=True, kw_only=True)
class Credit(Entry):
    """The operator adds to a balance, or with a negative amount takes back."""

    kind = "credit"
    account: str
    amount: Decimal
    reference: str
    given_at: int | None = None
    """If no server was up, the command's own clock. `at` is then that of the entry before."""


@dataclass(frozen=True, kw_only=True)
class Quoted(Entry):
    """What followed from a quote."""

    prices: Amounts
    quoted_after: int | None = None
    """The entry whose state gave those prices, if that is not the one just before."""
    slots: range = ALWAYS
    """Those that the prices are for."""
    quoted_slot: int | None = None
    """The slot in which they were quoted, if it has passed."""


class QuotedFields(TypedDict):
    """The arguments that every `Quoted` takes."""

    at: int
    prices: Amounts
    quoted_after: int | None
    slots: range
    quoted_slot: int | None


@dataclass(frozen=True, kw_only=True)
class TurnEntry(Quoted):
    """How the quote for a new slice was answered."""

    outcome: ClassVar[Outcome]
    identity: str | None = None
    """The name in the tenant's certificate."""
    seen_before: bool = False
    learned: Learned | None = None
    """Set only under a user's own policy, so that a reader need not run it."""


class TurnFields(QuotedFields):
    """The arguments that every `TurnEntry` takes."""

    identity: str | None
    seen_before: bool
    learned: Learned | None


@dataclass(frozen=True, kw_only=True)
class Decline(TurnEntry):
    kind = "decline"
    outcome = Outcome.DECLINED


@dataclass(frozen=True, kw_only=True)
class NoCapacity(TurnEntry):
    kind = "no_capacity"
    outcome = Outcome.NO_CAPACITY
    demand: Amounts


@dataclass(frozen=True, kw_only=True)
class Sale(TurnEntry):
    kind = "sale"
    outcome = Outcome.ADMITTED
    holder: str
    """The SHA-256 of the purchase key. The key is never stored."""
    slice_id: str
    name: str
    demand: Amounts
    payment: Decimal
    starts_at: int | None = None
    """Set in a timed market alone."""
    expires_at: int | None = None
    shift: int = 0
    """The sum of the clock's steps before this sale. Later steps move its lease's end."""
    prepaid: bool = False
    """Whether the payment was taken from the account's balance."""
    refund_share: Decimal = ZERO
    lowest_prices: Amounts = ()
    """If the market records them: the price of a unit of each resource in its cheapest slot."""

    @property
    def account(self) -> str:
        return account_of(self.name, self.identity)


@dataclass(frozen=True, kw_only=True)
class Change(Quoted):
    """A slice as it now is, whatever its earlier changes were. `prices` lists both parts."""

    kind = "change"
    holder: str
    number: int
    slice_id: str
    old_demand: Amounts
    old_slots: range = ALWAYS
    demand: Amounts
    account: str = ""
    """Empty in format 2."""
    payment: Decimal
    prepaid: bool = False
    refund: Decimal = ZERO
    refund_to_balance: Decimal = ZERO
    """The part of the refund that went to the account's balance."""
    paid: Decimal
    """For the slice so far, with this change. So are the next three."""
    refunded: Decimal = ZERO
    from_balance: Decimal = ZERO
    """What it has taken from the balance, less what has gone back there."""
    lowest_prices: Amounts = ()
    starts_at: int | None = None
    """Set while the start is another than the sale's."""
    expires_at: int | None = None
    """Set in a timed market alone."""
    template: TemplateData

    @property
    def claims(self) -> tuple[Claim, Claim]:
        return Claim(self.old_demand, self.old_slots), Claim(self.demand, self.slots)


class RefundFields(TypedDict):
    """What a `Change` or an `Ending` says of its refund."""

    refund: Decimal
    refund_to_balance: Decimal


class ChangeMoney(RefundFields):
    """What a `Change` says of money."""

    payment: Decimal
    prepaid: bool
    paid: Decimal
    refunded: Decimal
    from_balance: Decimal


@dataclass(frozen=True, kw_only=True)
class TemplateGiven(Entry):
    kind = "template"
    holder: str
    template: TemplateData


@dataclass(frozen=True, kw_only=True)
class Ending(Entry):
    """A slice gives its capacity back."""

    state: ClassVar[str]
    holder: str
    sale: int
    """The number of its sale's entry."""
    slice_id: str = ""
    demand: Amounts
    slots: range = ALWAYS
    account: str = ""
    """Empty in formats 1 and 2."""
    refund: Decimal = ZERO
    refund_to_balance: Decimal = ZERO


class EndingFields(TypedDict):
    """The arguments that every `Ending` takes."""

    at: int
    holder: str
    sale: int
    slice_id: str
    demand: Amounts
    slots: range
    account: str


@dataclass(frozen=True, kw_only=True)
class Release(Ending):
    kind = "release"
    state = "released"


@dataclass(frozen=True, kw_only=True)
class Revocation(Ending):
    kind = "revocation"
    state = "revoked"
    reason: str
    refund_share: Decimal = ZERO
    """1 for `revoke --refund`, whatever share the slice was sold with."""
    lowest_prices: Amounts = ()
    """Those that its refund was worked out from, listed as the slice's last quote was."""
    given_at: int | None = None
    """As for a `Credit`."""


@dataclass(frozen=True, kw_only=True)
class Expiry(Ending):
    kind = "expiry"
    state = "expired"
    expired_at: int | None = None
    """When the lease ended, if steps of the clock have moved that since the sale."""


@dataclass(frozen=True, kw_only=True)
class ClockStep(Entry):
    """The wall clock was set. No other entry may be older than the one before it."""

    kind = "clock"
    by: int
    since: int | None = None
    """The time that the market had reached."""


class ClockSteps(NamedTuple):
    """The steps of the clock so far. Times are milliseconds."""

    times: int = 0
    shift: int = 0
    """Their sum."""
    last_at: int = 0
    last_by: int = 0


class TermsVersion(NamedTuple):
    """One version of the market's terms: the first, or those of a `NewTerms`."""

    seq: int
    """The entry that began it."""
    names: tuple[str, ...]
    lease_ms: int
    """0 if its sales have no lease."""
    expired_through: int = 0
    """The last of its sales that expired. All of its earlier ones have ended."""


@dataclass(frozen=True, kw_only=True)
class Checkpoint(Entry):
    """The whole state, so that a restart need not fold the entries before it."""

    kind = "checkpoint"
    inventory: Snapshot
    expired_through: int
    """That of the first version of the terms."""
    steps: ClockSteps | None = None
    market: Market | None = None
    later_eras: list[TermsVersion] | None = None
    """The later versions of the terms. It and `market` are set once there have been any."""
    balances: dict[str, Decimal] | None = None
    holdings: HoldingsData | None = None
