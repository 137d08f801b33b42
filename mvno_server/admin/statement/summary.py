"""A statement, which adds up one account at a time."""

from collections.abc import Iterator
from decimal import Context, Decimal
from itertools import chain, filterfalse
from typing import NamedTuple, Self

from dpos.amounts import EXACT, ZERO, total
from dpos.names import fold
from mvno_server.admin.statement.records import Holding, Posting, holdings, postings
from mvno_server.admin.statement.spool import Spool
from mvno_server.admin.time_range import ALL_TIME, TimeRange
from mvno_server.state.balances import MovementKind
from mvno_server.state.market_state import MarketState

_MS_IN_AN_HOUR = 3_600_000
_HOURS = Context(prec=12)
"""A third of an hour has no exact decimal. Money is never rounded."""


class Held(NamedTuple):
    resource: str
    unit: str
    unit_hours: Decimal


class Summary(NamedTuple):
    """One account's period. Opening + credited - paid + refunded + owed = closing."""

    account: str
    opening: Decimal
    credited: Decimal
    paid: Decimal
    refunded: Decimal
    owed: Decimal
    """The payments, less the refunds, that did not go through the balance."""
    closing: Decimal
    held: list[Held]


class Line(NamedTuple):
    """A posting, and the balance after it."""

    posting: Posting
    balance: Decimal


class Statement:
    """Of every account, or `only` of one. It reads the whole ledger when it is made."""

    def __init__(
        self, state: MarketState, period: TimeRange = ALL_TIME, only: str | None = None
    ) -> None:
        self.market_id = state.market_id
        self.made_at = state.time
        self.period = period
        self._only = only
        records: Iterator[Posting | Holding] = chain(postings(state), holdings(state, period))
        self._spool = Spool(record for record in records if only in (None, record.account))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def summaries(self) -> Iterator[Summary]:
        """In the order of the accounts' names."""
        if self._only:
            return iter([self._summary(self._only)])
        return map(self._summary, filterfalse(self._was_a_slip, self._spool.accounts()))

    def lines(self, summary: Summary) -> Iterator[Line]:
        """An account's postings in the period."""
        balance = summary.opening
        for posting in self._spool.postings(summary.account):
            if self._is_in_period(posting):
                if posting.on_balance:
                    balance = EXACT.add(balance, posting.amount)
                yield Line(posting, balance)

    def _was_a_slip(self, account: str) -> bool:
        """Whether it never bought, and its credits cancel out before the period and within it."""
        before = within = ZERO
        for posting in self._spool.postings(account):
            if posting.kind is MovementKind.OPENING:
                continue
            if posting.kind is not MovementKind.CREDIT:
                return False
            if self._is_in_period(posting):
                within = EXACT.add(within, posting.amount)
            elif self._is_before_period(posting):
                before = EXACT.add(before, posting.amount)
        in_all = total(
            one.amount for one in self._spool.postings(account) if one.kind is MovementKind.CREDIT
        )
        return not (before or within or in_all)

    def _is_in_period(self, posting: Posting) -> bool:
        return posting.kind is not MovementKind.OPENING and self.period.includes(posting.at)

    def _is_before_period(self, posting: Posting) -> bool:
        """What every account starts with is there before any period, whenever it is first used."""
        return posting.kind is MovementKind.OPENING or self.period.starts_after(posting.at)

    def _summary(self, account: str) -> Summary:
        opening = ZERO
        owed = ZERO
        sums = dict.fromkeys(MovementKind, ZERO)
        for posting in self._spool.postings(account):
            if self._is_in_period(posting):
                sums[posting.kind] = EXACT.add(sums[posting.kind], posting.amount)
                if not posting.on_balance:
                    owed = EXACT.subtract(owed, posting.amount)
            elif posting.on_balance and self._is_before_period(posting):
                opening = EXACT.add(opening, posting.amount)
        return Summary(
            account=account,
            opening=opening,
            credited=sums[MovementKind.CREDIT],
            paid=EXACT.minus(sums[MovementKind.PAYMENT]),
            refunded=sums[MovementKind.REFUND],
            owed=owed,
            closing=total([opening, *sums.values(), owed]),
            held=self._held(account),
        )

    def _held(self, account: str) -> list[Held]:
        """New terms may respell a resource, or change its unit. Two units are never added up."""
        spellings: dict[str, str] = {}
        sums: dict[tuple[str, str], Decimal] = {}
        for holding in self._spool.holdings(account):
            resource = spellings.setdefault(fold(holding.resource), holding.resource)
            key = resource, holding.unit.strip()
            sums[key] = EXACT.add(sums.get(key, ZERO), holding.unit_ms)
        return [
            Held(resource, unit, _HOURS.divide(unit_ms, _MS_IN_AN_HOUR))
            for (resource, unit), unit_ms in sums.items()
        ]
