"""The tenant's rule, and how a turn can end."""

from decimal import Decimal
from enum import StrEnum


class Outcome(StrEnum):
    """How a turn ended."""

    ADMITTED = "admitted"
    DECLINED = "declined"
    NO_CAPACITY = "no_capacity"
    NO_CREDIT = "no_credit"
    OVER_LIMIT = "over_limit"


def accepts(value: Decimal, bill: Decimal) -> bool:
    """Take the quote if v ≥ π. (The paper tests max(v - π, 0) < 0, which never declines.)"""
    return value >= bill
