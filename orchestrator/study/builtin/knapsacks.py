"""OR-Library's multidimensional knapsack files, read as markets with no operating cost."""

from itertools import islice
from pathlib import Path

import numpy as np

from dpos.errors import InputError
from dpos.files.text import MIB, read_text
from dpos.pricing import Terms
from orchestrator.scenarios.trials import Trials
from orchestrator.scenarios.workload import hindsight


def read_knapsacks(path: Path) -> Trials:
    """The file's instances, which must share one size. Floors and ceilings come from hindsight."""
    numbers = map(float, read_text(path, 16 * MIB).split())
    values = []
    demands = []
    try:
        for _ in range(int(next(numbers, 0))):
            n, m, _ = map(int, islice(numbers, 3))
            flat = np.fromiter(numbers, float, n + m * n + m)
            if not (np.isfinite(flat).all() and flat.min() >= 0 and flat[-m:].all()):
                raise ValueError("a number is out of range")
            values.append(flat[:n])
            demands.append(flat[n:-m].reshape(m, n).T / flat[-m:])
        if next(numbers, None) is not None:
            raise ValueError("it goes on after its last instance")
        if not values:
            raise ValueError("it has no instance")
        floor, ceiling = map(np.array, zip(*map(hindsight, values, demands), strict=True))
        terms = Terms(np.zeros_like(floor), floor, ceiling, len(values[0]))
        return Trials(terms, np.array(values), np.array(demands))
    except (ValueError, OverflowError, MemoryError) as error:
        raise InputError(
            f"{path}: it is not a list of knapsacks of one size in OR-Library's form ({error})"
        ) from None
