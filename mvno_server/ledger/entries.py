"""What a ledger records: one class for each kind of entry. `codec` turns them into rows.

Times are milliseconds since 1970. A field with a default is left out of the row while it has that
value, which is also how the rows of format 1 are read.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar, NamedTuple, TypedDict

from dpos.admission import Snapshot
from dpos.amounts import Amounts
from dpos.changes import Claim
from dpos.market import Market
from dpos.outcome import Outcome
from dpos.periods import ALWAYS
from dpos.templates import TemplateData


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


@dataclass(frozen=True, kw_only=True)
class NewTerms(Entry):
    """Later entries list their amounts in the order of this market's resources."""

    kind = "terms"
    market: Market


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


class TurnFields(QuotedFields):
    """The arguments that every `TurnEntry` takes."""

    identity: str | None
    seen_before: bool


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
    payment: Decimal
    paid: Decimal
    """For the slice so far, with this payment."""
    expires_at: int | None = None
    """Set in a timed market alone."""
    template: TemplateData

    @property
    def claims(self) -> tuple[Claim, Claim]:
        return Claim(self.old_demand, self.old_slots), Claim(self.demand, self.slots)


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


class EndingFields(TypedDict):
    """The arguments that every `Ending` takes."""

    at: int
    holder: str
    sale: int
    slice_id: str
    demand: Amounts
    slots: range


@dataclass(frozen=True, kw_only=True)
class Release(Ending):
    kind = "release"
    state = "released"


@dataclass(frozen=True, kw_only=True)
class Revocation(Ending):
    kind = "revocation"
    state = "revoked"
    reason: str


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
