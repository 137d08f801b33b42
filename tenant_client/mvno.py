"""An MVNO, as a tenant sees it."""

import builtins
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Self

from dpos.amounts import EXACT, ZERO, to_text
from dpos.errors import DposError, InputError, excerpt
from dpos.files.times import parse_time, read_option
from dpos.outcome import Outcome
from dpos.plumbing.address import DEFAULT_ADDRESS, parse_addresses
from dpos.v1 import market_pb2 as pb
from tenant_client.calendar import Calendar, cost_of, read_calendar, span_of
from tenant_client.model.tenant import Start, Tenant
from tenant_client.network.connection import Connection
from tenant_client.network.grpc_network import GrpcNetwork
from tenant_client.network.interface import Network
from tenant_client.rental import Balance, Finding, Rental, Span
from tenant_client.shortfalls import why_no_value_helps
from tenant_client.turns.answers import (
    amount_in,
    lacks_template,
    notes_on_account,
    prices_in,
    receipt_of,
    receipt_with_differences,
    state_of,
)
from tenant_client.turns.buying import buy, purchase_with
from tenant_client.turns.change import Change, with_demand_of
from tenant_client.turns.forfeits import Confirm, Consent, Loss, loss_of_release
from tenant_client.turns.holdings import Holdings, reconcile, store_slice
from tenant_client.wallet import OpenWallet, Wallet, copy_of_each_label, open_wallet


class Mvno:
    """A connection to an MVNO, for one thread. It stays open between calls.

    `address` is HOST:PORT, or several with commas between them for an active server and its
    standbys. `tls` is a folder with ca.crt, and for mutual TLS tls.crt and tls.key. A call that
    fails in a way that may pass is retried for `retry_for` seconds: by default 15, or 5 at a single
    address that has never answered.

    A wallet holds one slice for each `label`, and one with no label. Before a change or a release
    forfeits money, it calls `confirm(loss)`, if given, and stops unless that is true.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        tls: str | os.PathLike[str] | None = None,
        retry_for: float | None = None,
    ) -> None:
        if retry_for is not None and not retry_for >= 0:
            raise InputError(f"the time to retry for must be 0 s or more, not {retry_for}")
        folder = None if tls is None else Path(tls)
        self._connection = Connection(parse_addresses(address), self._network(folder), retry_for)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. A later call opens another."""
        self._connection.close()

    def prices(self) -> dict[str, Decimal]:
        """The price of one unit of each resource. It takes no turn."""
        return prices_in(self._connection.get_prices().quote)

    def calendar(
        self, limit: int | None = None, *, start: Start = None, end: Start = None
    ) -> builtins.list[Span]:
        """The slots from `start` or now, up to `end` or the horizon; none unless it is timed.

        With a limit, only that many spans are fetched.
        """
        if limit is not None and limit < 1:
            raise InputError(f"the limit must be 1 or more, not {limit}")
        since, until = times_between("start", start, "end", end)
        return [span_of(run) for run in self._calendar(since, until, limit).runs]

    def find(
        self,
        tenant: Tenant,
        wallet: Wallet | None = None,
        *,
        after: Start = None,
        before: Start = None,
        cheapest: bool = False,
    ) -> Finding:
        """The earliest period, or the cheapest, that the tenant could book. It never buys.

        The wallet's slices count towards the account's limits.
        """
        from tenant_client.find import Query, find_period

        _check_type(tenant)
        since, until = times_between("after", after, "before", before)
        calendar = self._calendar(since, until)
        rules = calendar.posted.account_rules
        held: builtins.list[pb.Slice] = []
        notes = []
        labels = [] if wallet is None else copy_of_each_label(wallet)
        if any(rules.per_account):
            for keys in labels:
                holdings = reconcile(keys, self._connection, calendar.posted)
                held += [one.slice for one in holdings.live]
                notes += holdings.foreign
        credit = self._balance(tenant.name).balance if rules.prepaid else None
        finding = find_period(Query(tenant, since, until, cheapest), calendar, held, credit)
        return finding._replace(notes=(*notes, *finding.notes))

    def balance(self, tenant: Tenant | str) -> Balance:
        """The credit of a tenant, or of its name. Under mutual TLS, that of the certificate."""
        if not isinstance(tenant, str):
            _check_type(tenant)
        # An earlier release has no such call, and no prepaid market either.
        if not self._connection.get_prices().account_rules.prepaid:
            raise DposError(
                f"the market at {self._connection.name} is not prepaid, so it keeps no balances"
            )
        return self._balance(tenant if isinstance(tenant, str) else tenant.name)

    def rent(self, tenant: Tenant, wallet: Wallet, *, label: str | None = None) -> Rental:
        """Rent a slice if it is worth its bill, or get the receipt of the one in the wallet."""
        _check_type(tenant)
        with open_wallet(wallet, label) as keys:
            held = self._own_holdings(keys)
            notes = _notes_on(held)
            if not held.live:
                rental = buy(self._connection, tenant, keys, held)
                notes += tuple(held.elsewhere)
            else:
                record, found = held.live[0]
                if lacks_template(found):
                    rental = purchase_with(self._connection, tenant, keys, record, in_doubt=True)
                else:
                    rental = receipt_with_differences(tenant, found, record.start)
        notes += rental.notes + notes_on_account(tenant, rental)
        return replace(rental, label=keys.label, notes=notes)

    def status(self, wallet: Wallet, *, label: str | None = None) -> Rental:
        """The receipt of the wallet's slice, or of its last one, as it is now. It never buys."""
        with open_wallet(wallet, label) as keys:
            held = self._some_slice(wallet, keys)
        latest = (held.live or held.ended)[0]
        return replace(receipt_of(latest.slice), label=keys.label, notes=_notes_on(held))

    def list(self, wallet: Wallet) -> builtins.list[Rental]:
        """The receipt of each label's slice, or of its last one, in the order of their starts."""
        posted = self._connection.get_prices()
        receipts = []
        for keys in copy_of_each_label(wallet):
            held = reconcile(keys, self._connection, posted)
            for note in held.notes + held.elsewhere + held.foreign:
                warnings.warn(note, stacklevel=2)
            for one in held.live or held.ended[:1]:
                receipts.append(replace(receipt_of(one.slice), label=keys.label))
        return sorted(receipts, key=lambda one: (one.starts_at or "", one.label or ""))

    def change(
        self,
        tenant: Tenant,
        wallet: Wallet,
        *,
        label: str | None = None,
        keep_demand: bool = False,
        confirm: Confirm | None = None,
    ) -> Rental:
        """Give the wallet's slice the tenant's demand, period and template, if that is worth it.

        What the tenant leaves out of the period stays as it is. With `keep_demand`, so do the
        demand and the template. The bill and the refund are those of this change alone. Safe to
        repeat.
        """
        _check_type(tenant)
        consent = Consent(confirm)
        notes: tuple[str, ...] = ()
        with open_wallet(wallet, label) as keys:
            while True:
                held = self._some_slice(wallet, keys)
                notes += _notes_on(held)
                if not held.live:
                    last = held.ended[0].slice
                    raise DposError(f"slice {last.slice_id} is {state_of(last)}; rent a new one")
                record, found = held.live[0]
                wanted = with_demand_of(found, tenant) if keep_demand else tenant
                change = Change(wanted, record, found, now=held.now)
                loss = change.loss
                if confirm and loss.forfeit:
                    loss = loss._replace(payment=self._cost_of(change))
                if consent.covers(loss):
                    break
            rental = self._make_change(change, keys, held)
        if rental.outcome is Outcome.DECLINED:
            notes += self._why_no_value_helps(rental, receipt_of(found).demand)
        notes += notes_on_account(tenant, rental)
        return replace(rental, label=keys.label, notes=(*dict.fromkeys(notes), *rental.notes))

    def release(
        self, wallet: Wallet, *, label: str | None = None, confirm: Confirm | None = None
    ) -> Rental:
        """End the wallet's slice, and get its receipt with the refund. Safe to repeat."""
        consent = Consent(confirm)
        notes = []
        with open_wallet(wallet, label) as keys:
            while True:
                held = self._some_slice(wallet, keys)
                notes += held.notes
                loss = loss_of_release(held.live, held.now)
                if consent.covers(loss):
                    break
            receipts = []
            refund = ZERO
            for record, before in held.live:
                released = self._connection.release_slice(record.secret)
                if released is not None:
                    receipt = receipt_of(released)
                    keys.store_receipt(record, receipt, held.market)
                    receipts.append(receipt)
                    more = EXACT.subtract(receipt.refunded, receipt_of(before).refunded)
                    refund = EXACT.add(refund, more)
        notes += [f"slice {one.slice_id} is {one.state} too" for one in receipts[1:]]
        if not receipts and not held.ended:
            raise self._no_slice_error(wallet, keys, held)
        return replace(
            receipts[0] if receipts else receipt_of(held.ended[0].slice),
            label=keys.label,
            refund=refund,
            forfeit=Loss(loss.paid, refund).forfeit if receipts else ZERO,
            notes=tuple(notes),
        )

    def _calendar(
        self, since: int | None, until: int | None, limit: int | None = None, spread: Decimal = ZERO
    ) -> Calendar:
        return read_calendar(self._connection, since or 0, until, limit, spread)

    def _balance(self, name: str) -> Balance:
        answer = self._connection.get_balance(name)
        return Balance(answer.account, amount_in(answer.balance))

    def _cost_of(self, change: Change) -> Decimal | None:
        """By the calendar, since a quote would hold up other tenants while the owner decides."""
        quote = change.slice.quote
        until = max(claim.slots.stop for claim in change.added) * quote.period.slot_ms
        return cost_of(self._calendar(None, until), change.added, list(quote.resources))

    def _make_change(self, change: Change, keys: OpenWallet, held: Holdings) -> Rental:
        record = held.live[0].record
        if change.move:
            # If the answer is lost, the same wait must not move the slice a second time.
            record = keys.update(record, replace(record, move=change.move))
        try:
            if change.is_needed():
                rental = self._connection.call(change.attempt)
            else:
                rental = change.unchanged_receipt()
        except DposError as error:
            if not change.in_doubt:
                raise
            raise type(error)(f"{error}. Changing again is safe: a change happens once") from None
        if rental.outcome is Outcome.ADMITTED:
            if rental.forfeit:
                in_all = EXACT.add(Decimal(record.forfeited or 0), rental.forfeit)
                record = keys.update(record, replace(record, forfeited=to_text(in_all)))
            record = store_slice(keys, record, change.slice, held.market)
            keys.store_receipt(record, receipt_of(change.slice), held.market, value=rental.value)
        return rental

    def _why_no_value_helps(self, declined: Rental, held: Mapping[str, Decimal]) -> tuple[str, ...]:
        """The turn is over, so a failure here must not hide its outcome."""
        try:
            return why_no_value_helps(self._connection, declined.demand, held)
        except DposError:
            return ()

    def _own_holdings(self, keys: OpenWallet) -> Holdings:
        """What a label holds. To act on it, no other certificate's slice may be live there."""
        held = reconcile(keys, self._connection)
        if held.foreign and not held.live:
            raise DposError(held.foreign[0])
        return held

    def _some_slice(self, wallet: Wallet, keys: OpenWallet) -> Holdings:
        """What a label holds, which must be a slice, live or ended."""
        held = self._own_holdings(keys)
        if not held.live and not held.ended:
            raise self._no_slice_error(wallet, keys, held)
        return held

    def _no_slice_error(self, wallet: Wallet, keys: OpenWallet, held: Holdings) -> DposError:
        if wallet.path and not wallet.path.exists():
            return DposError(f"the wallet {wallet.path} does not exist, so it has no slice")
        place = self._connection.name
        nothing = f"{wallet.path or 'the wallet'} holds the key to no slice at {place}"
        others = [one.label for one in copy_of_each_label(wallet) if one.label != keys.label]
        labels = [excerpt(label) for label in others if label]
        if keys.label:
            nothing += f" with the label {excerpt(keys.label)}"
        elif labels:
            nothing += " without a label"
        if labels:
            nothing += f"; its latest labels are {', '.join(labels[-5:])}"
        return DposError("; ".join([nothing, *held.notes, *held.elsewhere, *held.ended_foreign]))

    def _network(self, tls: Path | None) -> Network:
        return GrpcNetwork(tls, routes={}, on_message=lambda _: None)


def times_between(
    first_name: str, first: Start, last_name: str, last: Start
) -> tuple[int | None, int | None]:
    """Two arguments that bound a stretch of time, in milliseconds since 1970."""
    since = read_option(first_name, parse_time, first)
    until = read_option(last_name, parse_time, last)
    if since is not None and until is not None and until <= since:
        raise InputError(f"`{last_name}` must be a later time than `{first_name}`")
    return since, until


def _check_type(tenant: object) -> None:
    if not isinstance(tenant, Tenant):
        raise InputError(f"tenant: must be a Tenant, as load_tenant(path), not {excerpt(tenant)}")


def _notes_on(held: Holdings) -> tuple[str, ...]:
    others = [one.slice.slice_id for one in held.live[1:]]
    also = [f"the wallet also holds slice {other}; release ends all" for other in others]
    return (*held.notes, *held.foreign, *also)
