"""What tenants send, checked. The MVNO trusts none of it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeVar

import grpc

from dpos import templates
from dpos.amounts import Amounts, from_text
from dpos.names import checked_name
from dpos.v1 import market_pb2 as pb

Status = grpc.StatusCode
_Given = TypeVar("_Given")
_Checked = TypeVar("_Checked")


class RefusalError(Exception):
    """A request that changes nothing, and what its sender is told."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Order:
    """A well-formed purchase."""

    holder: str
    name: str
    demand: Amounts
    payment: Decimal


def holder_of(key: bytes) -> str:
    """The name that the ledger knows a purchase key by."""
    if not 16 <= len(key) <= 64:
        raise RefusalError(Status.INVALID_ARGUMENT, f"a key has 16 to 64 bytes, not {len(key)}")
    return hashlib.sha256(key).hexdigest()


def checked_step(
    request: pb.NegotiateRequest | None, steps: tuple[str, ...]
) -> pb.NegotiateRequest:
    """A turn's next message, which must be one of these steps."""
    if request is None:
        raise RefusalError(
            Status.FAILED_PRECONDITION, f"the stream ended before {' or '.join(steps)}"
        )
    if (step := request.WhichOneof("step")) not in steps:
        came = step or "a message with no known step"
        raise RefusalError(Status.FAILED_PRECONDITION, f"expected {' or '.join(steps)}, not {came}")
    return request


def checked_order(purchase: pb.Purchase, resources: int) -> Order:
    """A purchase from a market with this many resources."""
    demand, payment = _amounts(purchase, resources)
    return Order(
        holder_of(purchase.key), _field("name", checked_name, purchase.name), demand, payment
    )


def checked_amendment(
    amendment: pb.Amendment, resources: int
) -> tuple[Amounts, Decimal, dict[str, Any]]:
    """Its demand, payment and template."""
    return *_amounts(amendment, resources), checked_template(amendment.template)


def checked_template(template: pb.Template) -> dict[str, Any]:
    """A template as the ledger keeps it."""
    return _field("template", templates.from_message, template)


def _amounts(order: pb.Purchase | pb.Amendment, resources: int) -> tuple[Amounts, Decimal]:
    if len(order.demand) != resources:
        raise RefusalError(
            Status.INVALID_ARGUMENT,
            f"demand: list {resources} amounts, one for each resource of the quote, "
            f"not {len(order.demand)}",
        )
    demand = tuple(_field("demand", from_text, text) for text in order.demand)
    return demand, _field("payment", from_text, order.payment)


def _field(name: str, check: Callable[[_Given], _Checked], given: _Given) -> _Checked:
    try:
        return check(given)
    except ValueError as error:
        raise RefusalError(Status.INVALID_ARGUMENT, f"{name}: {error}") from None
