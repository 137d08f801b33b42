"""Arguments that no command line has checked."""

import os
from dataclasses import replace
from enum import StrEnum
from numbers import Integral, Real
from typing import TypeVar

from dpos.errors import InputError, unknown
from dpos.market import Market
from dpos.pricing import policy_named, why_unfit

PathLike = str | os.PathLike[str]
_Word = TypeVar("_Word", bound=StrEnum)


def whole(name: str, given: int, least: int, most: float = float("inf")) -> int:
    """A whole number in a range."""
    if not (isinstance(given, Integral) and least <= given <= most):
        limit = f"from {least} to {most:,}" if most < float("inf") else f"of {least} or more"
        raise InputError(f"{name} must be a whole number {limit}, not {given!r}")
    return int(given)


def within(name: str, given: float, least: float, most: float = float("inf")) -> float:
    """A number in a range."""
    if not (isinstance(given, Real) and least <= given <= most):
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {given!r}")
    return given


def word(name: str, given: str, words: type[_Word]) -> _Word:
    """One of some words."""
    if given not in list(words):
        raise InputError(unknown(name, str(given), [one.value for one in words]))
    return words(given)


def with_pricing(market: Market, pricing: str | None) -> Market:
    """The market under that built-in policy, or its own, if the policy can serve it."""
    market = replace(market, pricing=pricing or market.pricing)
    reason = why_unfit(policy_named(market.pricing), market)
    if reason:
        raise InputError(reason)
    return market
