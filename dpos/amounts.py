"""Exact capacity and money.

Amounts are decimals, so ten demands of 0.1 fill a capacity of 1. Prices and bills keep a number of
significant digits rather than of decimal places, which suits 0.001 per MiB and 10⁸ per whole
resource alike, and never rounds a small bill down to nothing.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Context, Decimal, Inexact, InvalidOperation

from dpos.errors import excerpt

ZERO = Decimal(0)
EXACT = Context(prec=120, traps=[Inexact, InvalidOperation])
"""For sums and products of amounts. Python's default context would round them at 28 digits."""

_LIMIT = Decimal(10**18)
_STEP = Decimal("1e-24")
_ROUNDING = Decimal("1e-9")
_HIGHEST_PRICE = 9.99999999e17
_WIDE = Context(prec=120)
_BILL = Context(prec=12, rounding=ROUND_DOWN)
_WIRE = re.compile(r"[0-9]{1,18}(\.[0-9]{1,24})?")

Amounts = tuple[Decimal, ...]


def amount(number: Decimal | float) -> Decimal:
    """A user's number as an amount. Raises ValueError with the reason if it cannot be one."""
    try:
        exact = Decimal(str(number))
    except InvalidOperation:
        raise ValueError(f"must be a number, not {excerpt(number)}") from None
    if not exact.is_finite():
        raise ValueError(f"must be a finite number, not {exact}")
    if exact < 0:
        raise ValueError(f"must not be negative, but is {exact}")
    if exact >= _LIMIT:
        raise ValueError(f"must be below 1e18, but is {exact:.3e}; use a larger unit")
    if 0 < exact < _STEP:
        raise ValueError(f"must be 0 or at least 1e-24, but is {exact:.3e}; use a smaller unit")
    return _resolve(exact.copy_abs(), ROUND_HALF_EVEN)


def price(computed: float) -> Decimal:
    """A policy's price as it is posted: rounded to 9 significant digits."""
    posted = Decimal(f"{min(computed, _HIGHEST_PRICE) + 0.0:.9g}")
    return posted if computed > 1e-15 else _resolve(posted, ROUND_HALF_EVEN)


def dot(prices: Sequence[Decimal], demand: Sequence[Decimal]) -> Decimal:
    """The exact sum of price times demand."""
    exact = ZERO
    for unit_price, units in zip(prices, demand, strict=True):
        exact = EXACT.fma(unit_price, units, exact)
    return exact


def bill(prices: Sequence[Decimal], demand: Sequence[Decimal]) -> Decimal:
    """The payment (π) for a demand. Both sides call this one function.

    It is cut to 12 significant digits, never rounded up, so a tenant whose value equals the exact
    sum still accepts.
    """
    return _resolve(_BILL.plus(dot(prices, demand)), ROUND_DOWN)


def settles(payment: Decimal, due: Decimal) -> bool:
    """Whether a payment is the bill, but for what a client without a decimal type gets wrong."""
    return EXACT.subtract(payment, due).copy_abs() <= EXACT.fma(due, _ROUNDING, _STEP)


def total(amounts: Iterable[Decimal]) -> Decimal:
    """The exact sum."""
    exact = ZERO
    for one in amounts:
        exact = EXACT.add(exact, one)
    return exact


def to_text(exact: Decimal) -> str:
    """The one spelling of an amount, so that 20.0 and 2e1 look the same on the wire."""
    return f"{exact.normalize(_WIDE):f}"


def from_text(text: str) -> Decimal:
    """An amount from the other side of the wire. Raises ValueError if it is not one."""
    if not _WIRE.fullmatch(text):
        raise ValueError(
            f"{excerpt(text)} is not an amount: write 1 to 18 digits, "
            "then optionally a point and 1 to 24 digits"
        )
    return Decimal(text)


def _resolve(exact: Decimal, rounding: str) -> Decimal:
    resolved = exact.quantize(_STEP, rounding, _WIDE)
    return exact if resolved == exact else resolved


def demand_in_words(demand: Mapping[str, Decimal], units: Mapping[str, str]) -> str:
    """As "cpu 20 vCPU, bandwidth 500 Mbit/s", without the resources of which it has none."""
    parts = (f"{name} {to_text(n)} {units.get(name, '')}" for name, n in demand.items() if n)
    return ", ".join(part.strip() for part in parts)
