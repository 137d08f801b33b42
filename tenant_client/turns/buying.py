"""A purchase and its key: which key it uses, and what the wallet keeps however it ends."""

from dataclasses import replace

from dpos.errors import DposError
from dpos.outcome import Outcome
from tenant_client.model.tenant import Tenant
from tenant_client.network.connection import Connection
from tenant_client.rental import Rental
from tenant_client.starts import start_asked
from tenant_client.turns.holdings import Holdings
from tenant_client.turns.purchase import Purchase
from tenant_client.wallet import KeyRecord, OpenWallet


def buy(connection: Connection, tenant: Tenant, keys: OpenWallet, held: Holdings) -> Rental:
    """With a pending key if there is one, so that a turn of its own cannot buy as well."""
    here = connection.name
    if not held.pending:
        record = keys.new_key(here, held.market, tenant.value, start_asked(tenant))
        return purchase_with(connection, tenant, keys, record, in_doubt=False)
    sent_here = [record for record in held.pending if record.market or record.mvno == here]
    record = sent_here[0] if sent_here else keys.copy(held.pending[0], here, held.market)
    if record.start != start_asked(tenant):
        # Until the MVNO answers, either start may be the one that buys.
        record = keys.update(record, replace(record, start=None))
    return purchase_with(connection, tenant, keys, record, in_doubt=True)


def purchase_with(
    connection: Connection, tenant: Tenant, keys: OpenWallet, record: KeyRecord, *, in_doubt: bool
) -> Rental:
    """Take a turn with one key. The key is dropped if it surely bought nothing."""
    purchase = Purchase(tenant, record, in_doubt=in_doubt)
    try:
        rental = connection.call(purchase.attempt)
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
