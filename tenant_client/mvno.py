"""An MVNO, as a tenant sees it."""

import os
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Self

from dpos.errors import DposError, InputError
from dpos.outcome import Outcome
from dpos.plumbing.address import DEFAULT_ADDRESS, parse_addresses
from dpos.plumbing.times import timestamp
from tenant_client.model.tenant import Tenant
from tenant_client.network.connection import Connection
from tenant_client.network.grpc_network import GrpcNetwork
from tenant_client.network.interface import Network
from tenant_client.rental import Rental, Span
from tenant_client.starts import start_asked
from tenant_client.turns.answers import (
    by_resource,
    lacks_template,
    prices_in,
    protocol_error,
    receipt_of,
    receipt_with_differences,
    state_of,
)
from tenant_client.turns.change import Change
from tenant_client.turns.holdings import Holdings, reconcile
from tenant_client.turns.purchase import Purchase
from tenant_client.wallet import KeyRecord, OpenWallet, Wallet, open_wallet


class Mvno:
    """A connection to an MVNO, for one thread. It stays open between calls.

    `address` is HOST:PORT, or several with commas between them for an active server and its
    standbys. `tls` is a folder with ca.crt, and for mutual TLS tls.crt and tls.key. A call that
    fails in a way that may pass is retried for `retry_for` seconds: by default 15, or 5 at a single
    address that has never answered.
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

    def calendar(self, limit: int | None = None) -> list[Span]:
        """The prices of every slot up to the horizon; empty unless the market is timed.

        With a limit, only that many spans are fetched, from now on.
        """
        if limit is not None and limit < 1:
            raise InputError(f"the limit must be 1 or more, not {limit}")
        spans: list[Span] = []
        since = 0
        while True:
            page = self._connection.get_prices(calendar_from_ms=since)
            if not page.calendar:
                return spans
            if page.calendar[-1].end_ms <= since:
                raise protocol_error("its calendar does not go on")
            since = page.calendar[-1].end_ms
            for span in page.calendar:
                start = str(timestamp(span.start_ms))
                end = str(timestamp(span.end_ms))
                prices = by_resource(page.quote, span.prices)
                if spans and spans[-1].prices == prices:
                    start = spans.pop().start
                elif len(spans) == limit:
                    return spans
                spans.append(Span(start, end, prices))

    def rent(self, tenant: Tenant, wallet: Wallet) -> Rental:
        """Rent a slice if it is worth its bill, or get the receipt of the one in the wallet."""
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
            notes = held.notes + _notes_on_other_slices(held)
            if not held.live:
                rental = self._buy(tenant, keys, held)
                notes += held.elsewhere
            else:
                record, found = held.live[0]
                if lacks_template(found):
                    rental = self._purchase(tenant, keys, record, in_doubt=True)
                else:
                    rental = receipt_with_differences(tenant, found, record.start)
        return replace(rental, notes=(*notes, *rental.notes))

    def status(self, wallet: Wallet) -> Rental:
        """The receipt of the wallet's slice, or of its last one, as it is now. It never buys."""
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
        slices = held.live or held.ended
        if not slices:
            raise self._no_slice_error(wallet, held)
        notes = held.notes + _notes_on_other_slices(held)
        return replace(receipt_of(slices[0].slice), notes=tuple(notes))

    def change(self, tenant: Tenant, wallet: Wallet) -> Rental:
        """Give the wallet's slice the tenant's demand, duration and template, if that is worth it.

        The bill is that of this change alone. Safe to repeat. Nothing is refunded.
        """
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
            if not held.live and not held.ended:
                raise self._no_slice_error(wallet, held)
            if not held.live:
                last = held.ended[0].slice
                raise DposError(f"slice {last.slice_id} is {state_of(last)}; rent a new one")
            record, found = held.live[0]
            change = Change(tenant, record, found)
            try:
                if change.is_needed():
                    rental = self._connection.call(change.attempt)
                else:
                    rental = change.unchanged_receipt()
            except DposError as error:
                if not change.in_doubt:
                    raise
                advice = "Changing again is safe: a change happens once"
                raise type(error)(f"{error}. {advice}") from None
            if rental.outcome is Outcome.ADMITTED:
                value = rental.value or tenant.value
                keys.store_receipt(record, receipt_of(change.slice), held.market, value=value)
        return replace(rental, notes=(*held.notes, *_notes_on_other_slices(held), *rental.notes))

    def release(self, wallet: Wallet) -> Rental:
        """End the wallet's slice, and get its receipt. Safe to repeat. Nothing is refunded."""
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
            receipts = []
            for record, _ in held.live:
                released = self._connection.release_slice(record.secret)
                if released is not None:
                    receipt = receipt_of(released)
                    keys.store_receipt(record, receipt, held.market)
                    receipts.append(receipt)
        notes = held.notes + [f"slice {one.slice_id} is {one.state} too" for one in receipts[1:]]
        if receipts:
            return replace(receipts[0], notes=tuple(notes))
        if held.ended:
            return replace(receipt_of(held.ended[0].slice), notes=tuple(notes))
        raise self._no_slice_error(wallet, held)

    def _no_slice_error(self, wallet: Wallet, held: Holdings) -> DposError:
        nothing = (
            f"{wallet.path or 'the wallet'} holds the key to no slice at {self._connection.name}"
        )
        return DposError("; ".join([nothing, *held.notes, *held.elsewhere]))

    def _buy(self, tenant: Tenant, keys: OpenWallet, held: Holdings) -> Rental:
        """With a pending key if there is one, so that a turn of its own cannot buy as well."""
        here = self._connection.name
        if not held.pending:
            record = keys.new_key(here, held.market, tenant.value, start_asked(tenant))
            return self._purchase(tenant, keys, record, in_doubt=False)
        sent_here = [record for record in held.pending if record.market or record.mvno == here]
        record = sent_here[0] if sent_here else keys.copy(held.pending[0], here, held.market)
        if record.start != start_asked(tenant):
            # Until the MVNO answers, either start may be the one that buys.
            record = keys.update(record, replace(record, start=None))
        return self._purchase(tenant, keys, record, in_doubt=True)

    def _purchase(
        self, tenant: Tenant, keys: OpenWallet, record: KeyRecord, *, in_doubt: bool
    ) -> Rental:
        purchase = Purchase(tenant, record, in_doubt=in_doubt)
        try:
            rental = self._connection.call(purchase.attempt)
        except DposError as error:
            if not purchase.in_doubt:
                keys.drop(record)
                raise
            if purchase.sold is None:
                raise type(error)(f"{error}. Renting again is safe: it buys once") from None
            keys.store_receipt(record, purchase.sold, purchase.market)
            raise type(error)(
                f"slice {purchase.sold.slice_id} is sold, but its template is still owed: "
                f"{error}. Rent again to hand it in"
            ) from None
        if rental.outcome is not Outcome.ADMITTED:
            if record.receipt is None:
                keys.drop(record)
        elif rental.repeated:
            keys.store_receipt(record, rental, purchase.market)
        else:
            value = rental.value or tenant.value
            start = start_asked(tenant)
            keys.store_receipt(record, rental, purchase.market, value=value, start=start)
        return rental

    def _network(self, tls: Path | None) -> Network:
        return GrpcNetwork(tls, routes={}, on_message=lambda _: None)


def _notes_on_other_slices(held: Holdings) -> list[str]:
    return [
        f"the wallet also holds slice {one.slice.slice_id}; release ends all"
        for one in held.live[1:]
    ]
