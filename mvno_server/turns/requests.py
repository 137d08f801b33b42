"""What tenants send, checked. The MVNO trusts none of it."""

import hashlib
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from dpos import templates
from dpos.accounts import account_of
from dpos.amounts import Amounts, from_text
from dpos.names import checked_name
from dpos.templates import TemplateData
from dpos.v1 import market_pb2 as pb
from mvno_server.commands import Purchase, RefusalError, Status

_Given = TypeVar("_Given")
_Checked = TypeVar("_Checked")


def holder_of(key: bytes) -> str:
    """The name that the ledger knows a purchase key by."""
    if not 16 <= len(key) <= 64:
        raise RefusalError(Status.INVALID_ARGUMENT, f"a key has 16 to 64 bytes, not {len(key)}")
    return hashlib.sha256(key).hexdigest()


def checked_message(
    request: pb.NegotiateRequest | None, kinds: tuple[str, ...]
) -> pb.NegotiateRequest:
    """A turn's next message, which must be one of these kinds."""
    if request is None:
        raise RefusalError(
            Status.FAILED_PRECONDITION, f"the stream ended before {' or '.join(kinds)}"
        )
    kind = request.WhichOneof("step")
    if kind not in kinds:
        came = kind or "a message with no known step"
        raise RefusalError(Status.FAILED_PRECONDITION, f"expected {' or '.join(kinds)}, not {came}")
    return request


def checked_purchase(purchase: pb.Purchase, resources: int) -> Purchase:
    """A purchase from a market with this many resources."""
    demand, payment = checked_amounts(purchase, resources)
    holder = holder_of(purchase.key)
    name = _field("name", checked_name, purchase.name)
    return Purchase(holder, name, demand, payment)


def checked_account(name: str, identity: str | None) -> str:
    """The caller's account. With a certificate, the name that it gives counts for nothing."""
    return account_of(identity or _field("name", checked_name, name))


def checked_template(template: pb.Template) -> TemplateData:
    """A template as the ledger keeps it."""
    return _field("template", templates.from_message, template)


def checked_amounts(message: pb.Purchase | pb.Amendment, resources: int) -> tuple[Amounts, Decimal]:
    """Its demand and its payment."""
    if len(message.demand) != resources:
        raise RefusalError(
            Status.INVALID_ARGUMENT,
            f"demand: list {resources} amounts, one for each resource of the quote, "
            f"not {len(message.demand)}",
        )
    demand = tuple(_field("demand", from_text, text) for text in message.demand)
    return demand, _field("payment", from_text, message.payment)


def _field(name: str, check: Callable[[_Given], _Checked], given: _Given) -> _Checked:
    try:
        return check(given)
    except ValueError as error:
        raise RefusalError(Status.INVALID_ARGUMENT, f"{name}: {error}") from None
