"""An MVNO, as a tenant sees it."""

import os
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from google.protobuf.message import Message

from dpos.amounts import to_text
from dpos.errors import DposError, InputError
from dpos.outcome import Outcome
from dpos.plumbing.address import DEFAULT_ADDRESS, parse_addresses
from dpos.plumbing.times import timestamp
from dpos.v1 import market_pb2 as pb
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
        return prices_in(self._ask("GetPrices", pb.GetPricesRequest()).quote)

    def calendar(self, limit: int | None = None) -> list[Span]:
        """The prices of every slot up to the horizon; empty unless the market is timed.

        With a limit, only that many spans are fetched, from now on.
        """
        if limit is not None and limit < 1:
            raise InputError(f"the limit must be 1 or more, not {limit}")
        spans, since = list[Span](), 0
        while (
            page := self._ask("GetPrices", pb.GetPricesRequest(calendar_from_ms=since))
        ).calendar:
            if page.calendar[-1].end_ms <= since:
                raise protocol_error("its calendar does not go on")
            for span in page.calendar:
                start, end = (str(timestamp(time)) for time in (span.start_ms, span.end_ms))
                prices, since = by_resource(page.quote, span.prices), span.end_ms
                if spans and spans[-1].prices == prices:
                    start = spans.pop().start
                elif len(spans) == limit:
                    return spans
                spans.append(Span(start, end, prices))
        return spans

    def rent(self, tenant: Tenant, wallet: Wallet) -> Rental:
        """Rent a slice if it is worth its bill, or get the receipt of the one in the wallet."""
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
            notes = held.notes + _also_live(held)
            if not held.live:
                rental = self._buy(tenant, keys, held)
                notes += held.elsewhere
            elif lacks_template(held.live[0].slice):
                rental = self._negotiate(tenant, keys, held.live[0].record, in_doubt=True)
            else:
                rental = receipt_with_differences(
                    tenant, held.live[0].slice, held.live[0].record.start
                )
        return replace(rental, notes=(*notes, *rental.notes))

    def status(self, wallet: Wallet) -> Rental:
        """The receipt of the wallet's slice, or of its last one, as it is now. It never buys."""
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
        for _, found in (*held.live, *held.ended):
            return replace(receipt_of(found), notes=(*held.notes, *_also_live(held)))
        raise self._holds_nothing(wallet, held)

    def change(self, tenant: Tenant, wallet: Wallet) -> Rental:
        """Give the wallet's slice the tenant's demand, duration and template, if that is worth it.

        The bill is that of this change alone. Safe to repeat. Nothing is refunded.
        """
        with open_wallet(wallet) as keys:
            held = reconcile(keys, self._connection)
            if not held.live:
                for _, last in held.ended:
                    raise DposError(f"slice {last.slice_id} is {state_of(last)}; rent a new one")
                raise self._holds_nothing(wallet, held)
            record, found = held.live[0]
            change = Change(tenant, record, found)
            try:
                rental = change.needless() or self._connection.call(change.attempt)
            except DposError as error:
                again = ". Changing again is safe: a change happens once" * change.in_doubt
                raise type(error)(f"{error}{again}") from None
            if rental.outcome is Outcome.ADMITTED:
                value = to_text(rental.value or tenant.value)
                keys.store_receipt(record, receipt_of(change.slice), held.market, value=value)
        return replace(rental, notes=(*held.notes, *_also_live(held), *rental.notes))

    def release(self, wallet: Wallet) -> Rental:
        """End the wallet's slice, and get its receipt. Safe to repeat. Nothing is refunded."""
        with open_wallet(wallet) as keys:
            held, receipts = reconcile(keys, self._connection), []
            for record, _ in held.live:
                if ended := self._ask("ReleaseSlice", pb.ReleaseSliceRequest(key=record.secret)):
                    receipts.append(receipt_of(ended.slice))
                    keys.store_receipt(record, receipts[-1], held.market)
        notes = held.notes + [f"slice {one.slice_id} is {one.state} too" for one in receipts[1:]]
        for receipt in (*receipts, *(receipt_of(one.slice) for one in held.ended[:1])):
            return replace(receipt, notes=tuple(notes))
        raise self._holds_nothing(wallet, held)

    def _holds_nothing(self, wallet: Wallet, held: Holdings) -> DposError:
        nothing = (
            f"{wallet.path or 'the wallet'} holds the key to no slice at {self._connection.name}"
        )
        return DposError("; ".join([nothing, *held.notes, *held.elsewhere]))

    def _buy(self, tenant: Tenant, keys: OpenWallet, held: Holdings) -> Rental:
        """With a pending key if there is one, so that a turn of its own cannot buy as well."""
        here = self._connection.name
        if not held.pending:
            record = keys.new_key(here, held.market, tenant.value, start_asked(tenant))
            return self._negotiate(tenant, keys, record, in_doubt=False)
        ours = next((r for r in held.pending if r.market or r.mvno == here), None)
        record = ours or keys.copy(held.pending[0], here, held.market)
        if record.start != start_asked(tenant):
            # Until the MVNO answers, either start may be the one that buys.
            record = keys.update(record, start=None)
        return self._negotiate(tenant, keys, record, in_doubt=True)

    def _negotiate(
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
        if rental.outcome is Outcome.ADMITTED:
            bought = {"value": to_text(rental.value or tenant.value), "start": start_asked(tenant)}
            keys.store_receipt(
                record, rental, purchase.market, **({} if rental.repeated else bought)
            )
        elif record.receipt is None:
            keys.drop(record)
        return rental

    def _ask(self, method: str, request: Message) -> Any:
        """The answer to a call that takes no turn; None if the MVNO does not know its key."""
        return self._connection.call(lambda channel: channel.ask(method, [request]))[0]

    def _network(self, tls: Path | None) -> Network:
        return GrpcNetwork(tls, {}, lambda _: None)


def _also_live(held: Holdings) -> list[str]:
    return [
        f"the wallet also holds slice {one.slice.slice_id}; release ends all"
        for one in held.live[1:]
    ]
