"""Everything that can be compared, by name: policies, baselines, and users' own policies."""

import math
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dpos.errors import InputError, excerpt, require_extra, unknown
from dpos.files.policy_file import PolicyFile, is_policy, read_policy
from dpos.market import Market
from dpos.names import fold
from dpos.pricing import POLICIES, Policy, why_unfit
from dpos.pricing.checked import Origin
from dpos.pricing.simulated import stand_in_for
from orchestrator.baselines.auction import auction
from orchestrator.baselines.random_slicing import random_slicing
from orchestrator.scenarios.trials import Allocation, Trials

OPTIMUM = "optimum"
FIXED = "fixed"


def prepare(name: str) -> None:
    """Import what an algorithm needs, so that it fails early and its timing is its own."""
    if name == "genetic":
        require_extra("study", "pymoo", "The genetic baseline")
        import orchestrator.baselines.genetic  # noqa: F401


def _genetic(trials: Trials, seeds: Sequence[int], deadline: float = math.inf) -> Allocation:
    from orchestrator.baselines.genetic import genetic

    return genetic(trials, seeds, deadline)


BASELINES: dict[str, Callable[[Trials, Sequence[int], float], Allocation]] = {
    "genetic": _genetic,
    "scpa": auction,
    "random": random_slicing,
}
BUILT_IN = (*POLICIES, OPTIMUM, *BASELINES, FIXED)
PAPER_NAMES = {
    "optimum": "CVX",
    "genetic": "Heuristic",
    "scpa": "SCPA",
    "dpos": "DPoS",
    "myopic": "MS",
    "random": "RS",
}
_NOT_IN_TIME = {
    "scpa": "scpa auctions one stock to all tenants at once, and these arrive over time",
    "genetic": "genetic repairs against one limit for each resource, not one for each slot",
}


@dataclass(frozen=True)
class Algorithm:
    """A name, and for a user's policy its file or its class, for any worker to load."""

    name: str
    own: PolicyFile | None = None
    kind: type[Policy] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self.kind is None:
            return Algorithm, (self.name, self.own)
        return _with_class, (self.name, by_value(self.kind))

    def policy(self) -> type[Policy] | None:
        """The pricing policy, or None for a baseline that is not one. A user's own is checked."""
        if self.own:
            return stand_in_for(self.own.load(), self.own.origin)
        if self.kind:
            return stand_in_for(self.kind, Origin.of_class(self.kind))
        return POLICIES.get(self.name)

    def why_unfit(self, market: Market) -> str | None:
        """Why it cannot run on a market, if it cannot."""
        policy = self.policy()
        if policy:
            return why_unfit(policy, market)
        if self.name == "scpa" and market.has_tiers:
            return "scpa takes bids of value less one cost a unit, so it cannot take cost_tiers"
        if market.slot_ms:
            return _NOT_IN_TIME.get(self.name)
        return "fixed is a baseline for markets with slot_seconds" if self.name == FIXED else None


def by_value(kind: type) -> bytes:
    """A class with its code, since a worker cannot import what a notebook has defined."""
    import cloudpickle

    return bytes(cloudpickle.dumps(kind))


def _with_class(name: str, pickled: bytes) -> Algorithm:
    return Algorithm(name, kind=pickle.loads(pickled))


def label_of(name: str) -> str:
    """A name, with the paper's beside it where that is another word."""
    theirs = PAPER_NAMES.get(name, name)
    return name if theirs.lower() == name.lower() else f"{name} ({theirs})"


def algorithm_of(given: str | type[Policy]) -> Algorithm:
    """A name as on the command line, or a policy's class."""
    if isinstance(given, str):
        return algorithm_named(given)
    if not is_policy(given):
        raise InputError(
            f"{given!r} is not a subclass of dpos.pricing.Policy with a method `prices`"
        )
    if given.__name__ in BUILT_IN:
        raise InputError(f"{given.__name__} is the name of a built-in algorithm; rename the class")
    return Algorithm(given.__name__, kind=given)


def algorithm_named(text: str, base: Path = Path()) -> Algorithm:
    """A built-in name, or FILE.py:Class and its parameters, with the file relative to `base`."""
    name = text.strip()
    if ":" not in name and not name.endswith(".py"):
        if fold(name) in BUILT_IN:
            return Algorithm(fold(name))
        if "=" in name:
            raise InputError(f"{excerpt(name)}: put a colon before each parameter, not a comma")
        raise InputError(unknown("algorithm", name, BUILT_IN))
    own = read_policy(text, base)
    if own.name in BUILT_IN:
        raise InputError(
            f"{own.path}: {own.name} is the name of a built-in algorithm; rename the class"
        )
    return Algorithm(own.label, own)


def distinct_algorithms(algorithms: Sequence[Algorithm]) -> tuple[Algorithm, ...]:
    """The algorithms without repeats. Results go by name, so two may not share one."""
    by_name: dict[str, Algorithm] = {}
    for algorithm in algorithms:
        first = by_name.setdefault(algorithm.name, algorithm)
        if _code_of(first) != _code_of(algorithm):
            raise InputError(f"two different policies are named {algorithm.name}; rename one")
    return tuple(by_name.values())


def _code_of(algorithm: Algorithm) -> object:
    return algorithm.own.digest if algorithm.own else algorithm.kind


def trial_seeds(seed: int, numbers: range) -> list[int]:
    """A seed for each trial's baselines, independent of the one that drew its market."""
    return [int(np.random.SeedSequence([seed, n, 1]).generate_state(1)[0]) for n in numbers]
