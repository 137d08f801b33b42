"""What the settings of all workloads share: their forms as text, and costs in tiers."""

from collections.abc import Mapping
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from dpos.errors import InputError
from dpos.files.document import Section, explain
from dpos.market import MAX_RESOURCES

_Settings = TypeVar("_Settings", bound=Section)
_Tiers = tuple[tuple[float, float], ...]


def _pair(given: object) -> object:
    pair = given.split(",") if isinstance(given, str) else given
    if isinstance(pair, int | float) or (isinstance(pair, list | tuple) and len(pair) != 2):
        raise ValueError("must be two numbers, the lowest and the highest, as 0.2,0.8")
    return pair


def _pairs(given: object) -> object:
    tiers = [tier.split(":") for tier in given.split(",")] if isinstance(given, str) else given
    if isinstance(tiers, list | tuple):
        for tier in tiers:
            if not isinstance(tier, list | tuple) or len(tier) != 2:
                raise ValueError("write each tier as a pair: 0.5:2,0.8:6 or [[0.5, 2], [0.8, 6]]")
    return tiers


def _rising(tiers: _Tiers) -> _Tiers:
    last_share, last_margins = 0.0, 0.0
    for share, margins in tiers:
        if not last_share < share < 1:
            raise ValueError("tiers start at shares of capacity, which must rise from 0 to 1")
        if not last_margins < margins <= 1e6:
            raise ValueError("costs must rise from tier to tier, from above 0 up to 1e6")
        last_share, last_margins = share, margins
    return tiers


PAIR = BeforeValidator(_pair)
CostTiers = Annotated[
    _Tiers,
    BeforeValidator(_pairs),
    AfterValidator(_rising),
    Field(
        max_length=16,
        description="SHARE:K pairs, as 0.5:2,0.8:6. Each unit above that share of capacity costs "
        "cost + K·(floor − cost)",
    ),
]
Resources = Annotated[int, Field(ge=1, le=MAX_RESOURCES, description="How many resources, C")]
LOAD = "Expected demand / capacity; 3 makes a scarce market"


def checked(kind: type[_Settings], given: Mapping[str, object]) -> _Settings:
    """Settings from a command line or from Python."""
    try:
        return kind.model_validate(dict(given))
    except ValidationError as error:
        raise InputError(explain(error)) from None
