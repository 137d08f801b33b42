"""Everything that can be compared, by name: policies, baselines, and users' own policies."""

import inspect
import math
import pickle
import sys
import types
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from traceback import extract_tb
from typing import Any

import numpy as np

from dpos.errors import DposError, InputError, require_extra, unknown
from dpos.files.text import MIB, read_text
from dpos.market import Market
from dpos.names import fold
from dpos.pricing import POLICIES, Policy, why_unfit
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
    """A name, and for a user's policy its source code or its class, for any worker to load."""

    name: str
    file: str | None = None
    source: str | None = None
    kind: type[Policy] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self.kind is None:
            return Algorithm, (self.name, self.file, self.source)
        return _with_class, (self.name, by_value(self.kind))

    def policy(self) -> type[Policy] | None:
        """The pricing policy, or None for a baseline that is not one."""
        if self.source is None:
            return self.kind or POLICIES.get(self.name)
        module = types.ModuleType("dpos_user_policy")
        sys.modules[module.__name__] = module
        module.__file__ = self.file
        try:
            exec(compile(self.source, str(self.file), "exec"), vars(module))
        except Exception as error:
            raise InputError(f"{self.file}: cannot load it: {error!r}") from None
        found = vars(module).get(self.name)
        if not (isinstance(found, type) and issubclass(found, Policy)) or inspect.isabstract(found):
            raise InputError(
                f"{self.file}: it must define {self.name} as a subclass of dpos.pricing.Policy, "
                "with a method `prices`"
            )
        return found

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

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn a failure in a user's policy into a message with its file and line."""
        try:
            yield
        except Exception as error:
            if self.source is None or isinstance(error, DposError):
                raise
            lines = [f.lineno for f in extract_tb(error.__traceback__) if f.filename == self.file]
            place = f"{self.file}, line {lines[-1]}" if lines else self.file
            raise InputError(f"{place}: {self.name} failed: {error!r}") from None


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
    if not (isinstance(given, type) and issubclass(given, Policy)) or inspect.isabstract(given):
        raise InputError(
            f"{given!r} is not a subclass of dpos.pricing.Policy with a method `prices`"
        )
    if given.__name__ in BUILT_IN:
        raise InputError(f"{given.__name__} is the name of a built-in algorithm; rename the class")
    return Algorithm(given.__name__, kind=given)


def algorithm_named(text: str, base: Path = Path()) -> Algorithm:
    """A built-in name, or FILE.py:Class with the file relative to `base`."""
    file, colon, name = text.strip().rpartition(":")
    if not colon:
        if fold(name) not in BUILT_IN:
            raise InputError(unknown("algorithm", name, BUILT_IN))
        return Algorithm(fold(name))
    if name in BUILT_IN:
        raise InputError(f"{file}: {name} is the name of a built-in algorithm; rename the class")
    own = Algorithm(name, str(base / file), read_text(base / file, MIB))
    own.policy()
    return own


def distinct_algorithms(algorithms: Sequence[Algorithm]) -> tuple[Algorithm, ...]:
    """The algorithms without repeats. Results go by name, so two may not share one."""
    by_name: dict[str, Algorithm] = {}
    for algorithm in algorithms:
        first = by_name.setdefault(algorithm.name, algorithm)
        if (first.source, first.kind) != (algorithm.source, algorithm.kind):
            raise InputError(f"two different policies are named {algorithm.name}; rename one")
    return tuple(by_name.values())


def trial_seeds(seed: int, numbers: range) -> list[int]:
    """A seed for each trial's baselines, independent of the one that drew its market."""
    return [int(np.random.SeedSequence([seed, n, 1]).generate_state(1)[0]) for n in numbers]
