"""The tenant: it values its own flows, and rents a slice if the posted price is worth it.

    with Mvno("127.0.0.1:50051") as mvno:
        rental = mvno.rent(Tenant("acme", value=150, demand={"cpu": 20}), Wallet("acme.json"))

The names below are the public API. docs/how-to/tenants.md describes them.
"""

from dpos.errors import DposError, InputError
from dpos.outcome import Outcome
from tenant_client.model.flows import Flow
from tenant_client.model.tariffs import ByQos, ByRateTier, Identity, Usage
from tenant_client.model.tenant import Template, Tenant
from tenant_client.model.tenant_file import load_tenant
from tenant_client.mvno import Mvno
from tenant_client.network.connection import UnreachableError
from tenant_client.rental import Balance, Finding, Rental, Span
from tenant_client.wallet import Wallet

__all__ = [
    "Balance",
    "ByQos",
    "ByRateTier",
    "DposError",
    "Finding",
    "Flow",
    "Identity",
    "InputError",
    "Mvno",
    "Outcome",
    "Rental",
    "Span",
    "Template",
    "Tenant",
    "UnreachableError",
    "Usage",
    "Wallet",
    "load_tenant",
]
