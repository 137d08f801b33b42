"""An MVNO, as a tenant sees it."""

import os
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

import grpc
from google.protobuf.message import Message

from dpos.address import DEFAULT_ADDRESS, parse_addresses
from dpos.errors import DposError, InputError
from dpos.outcome import Outcome
from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceStub
from tenant_client.connection import Connection
from tenant_client.negotiation import Negotiation, lacks_template, prices_in, receipt_of
from tenant_client.rental import Rental
from tenant_client.tenant import Tenant
from tenant_client.wallet import Keys, Wallet, opened

DEFAULT_PATIENCE = 15.0


class Mvno:
    """A connection to an MVNO, for one thread. It stays open between calls.

    `address` is HOST:PORT, or several with commas between them for an active server and its
    standbys. `tls` is a folder with ca.crt, and for mutual TLS tls.crt and tls.key. A call that
    fails in a way that may pass is retried for `retry_for` seconds.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        tls: str | os.PathLike[str] | None = None,
        retry_for: float = DEFAULT_PATIENCE,
    ) -> None:
        if not retry_for >= 0:
            raise InputError(f"the time to retry for must be 0 s or more, not {retry_for}")
        folder = None if tls is None else Path(tls)
        self._connection = Connection(parse_addresses(address), folder, retry_for, self._routes())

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

    def rent(self, tenant: Tenant, wallet: Wallet) -> Rental:
        """Rent a slice if it is worth its bill, or get the receipt of the one in the wallet."""
        with opened(wallet) as keys:
            for key in keys.held():
                if (found := self._ask("GetSlice", pb.GetSliceRequest(key=key))) is None:
                    continue
                if lacks_template(found.slice):
                    return self._negotiate(tenant, keys, key, in_doubt=True)
                keys.keep(key, receipt := receipt_of(found.slice))
                if receipt.state == "active":
                    return receipt
            if pending := keys.pending:
                return self._negotiate(tenant, keys, pending, in_doubt=True)
            return self._negotiate(tenant, keys, keys.begin(self._connection.name), in_doubt=False)

    def release(self, wallet: Wallet) -> Rental:
        """End the wallet's slice, and get its receipt. Safe to repeat. Nothing is refunded."""
        with opened(wallet) as keys:
            for key in filter(None, [*keys.held(), keys.pending, *keys.held(active=False)[:1]]):
                if ended := self._ask("ReleaseSlice", pb.ReleaseSliceRequest(key=key)):
                    keys.keep(key, receipt := receipt_of(ended.slice))
                    return receipt
        raise DposError(
            f"{wallet.path or 'the wallet'} holds the key to no slice at {self._connection.name}"
        )

    def _negotiate(self, tenant: Tenant, keys: Keys, key: bytes, *, in_doubt: bool) -> Rental:
        negotiation = Negotiation(tenant, key, self._witness, in_doubt=in_doubt)
        try:
            rental = self._connection.call(negotiation.attempt)
        except DposError as error:
            if not negotiation.in_doubt:
                keys.abandon(self._connection.name)
                raise
            if negotiation.sold is None:
                raise type(error)(f"{error}. Renting again is safe: it buys once") from None
            keys.keep(key, negotiation.sold)
            raise DposError(
                f"slice {negotiation.sold.slice_id} is sold, but its template is still owed: "
                f"{error}. Rent again to hand it in"
            ) from None
        if rental.outcome is Outcome.ADMITTED:
            keys.keep(key, rental)
        else:
            keys.abandon(self._connection.name)
        return rental

    def _ask(self, method: str, request: Message) -> Any:
        """The answer to a call that takes no turn; None if the MVNO does not know its key."""

        def attempt(stub: MarketServiceStub) -> Any:
            try:
                answer = getattr(stub, method)(request)
            except grpc.RpcError as error:
                if error.code() is not grpc.StatusCode.NOT_FOUND:
                    raise
                answer = None
            for message in filter(None, (request, answer)):
                self._witness(message)
            return answer

        return self._connection.call(attempt)

    def _routes(self) -> Mapping[str, str]:
        """Where to connect in place of each address."""
        return {}

    def _witness(self, message: Message) -> None:
        """Called with each message sent or received."""
