"""The checks on a user's own policy, which are the same in a live market and in a simulation.

Each call goes to a copy of the user's object whose arrays are read-only, so a call that fails
leaves nothing behind. A failure is an InputError that names the user's file and line.
"""

import copy
import inspect
import sys
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from traceback import extract_tb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpos.errors import InputError
from dpos.pricing.policy import Array, ClockedPolicy, Policy, Terms, Turn

MOST_LEARNED = 10_000
"""How many numbers one turn of one market may put into the ledger."""
_CONTAINERS = (list, dict, set, deque)
_ONE_CALL_AT_A_TIME = threading.RLock()


class _NonsenseError(Exception):
    """What is wrong with a method's result."""


@dataclass(frozen=True)
class Origin:
    """The file and the name of a user's class, for messages."""

    path: str
    name: str

    @classmethod
    def of_class(cls, kind: type[Policy]) -> "Origin":
        """For a class that was given as an object: the file of the first method that it has."""
        methods = (one for base in kind.__mro__ for one in vars(base).values())
        first = next(filter(inspect.isfunction, methods))
        return cls(inspect.unwrap(first).__code__.co_filename, kind.__name__)

    def place_of(self, error: BaseException) -> str:
        """The file, with the last of its lines that led to an error."""
        frames = extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self.path]
        if isinstance(error, SyntaxError) and error.filename == self.path:
            lines.append(error.lineno)
        return f"{self.path}, line {lines[-1]}" if lines else self.path

    def place_of_method(self, kind: type[Policy], method: str) -> str:
        """The file, with the line of a method, if it is defined there."""
        code = getattr(inspect.unwrap(getattr(kind, method)), "__code__", None)
        if code and code.co_filename == self.path:
            return f"{self.path}, line {code.co_firstlineno}"
        return self.path


class Checked:
    """A user's object, and the checked calls to it.

    Where a call takes `learned`, those values stand in for the ones in the object's own memory.
    """

    def __init__(self, origin: Origin, kind: type[Policy], terms: Terms, *more: float) -> None:
        self._origin = origin
        self._kind = kind
        self._markets = len(terms.cost)
        with self.guarding("__init__"):
            self.original = kind(terms.map(_read_only), *more)
            # A policy that does not learn has no need to call super().__init__.
            if not isinstance(vars(self.original).setdefault("memory", {}), dict):
                raise _NonsenseError("must leave self.memory a dictionary")

    def prices(
        self, sold: Array, learned: Mapping[str, Array], leads: NDArray[np.int64] | None = None
    ) -> Array:
        """What it posts. Only a ClockedPolicy takes `leads`."""
        with self._calling("prices" if leads is None else "prices_at", learned) as policy:
            memory = dict(policy.memory)
            if leads is None:
                posted = policy.prices(_read_only(sold))
            else:
                assert isinstance(policy, ClockedPolicy)
                posted = policy.prices_at(leads, _read_only(sold))
            if not _holds_the_same(policy.memory, memory):
                raise _NonsenseError("changed self.memory, which only `learn` may do")
            return _checked_prices(posted, sold)

    def prices_freely(self, sold: Array) -> Array:
        """What the user's object itself posts, in any form that NumPy can stretch to `sold`."""
        with self.guarding("prices"):
            posted = self.original.prices(_read_only(sold))
            with suppress(ValueError, TypeError):
                if posted is not None:
                    posted = np.broadcast_to(np.asarray(posted, dtype=float), sold.shape)
            return _checked_prices(posted, sold)

    def learned_from(self, turn: Turn, learned: Mapping[str, Array]) -> dict[str, Array]:
        """What this turn would change in the memory. It changes nothing itself."""
        with self._calling("learn", learned) as policy:
            memory = dict(policy.memory)
            policy.learn(read_only_turn(turn))
            return _changes(memory, policy.memory, self._markets)

    @contextmanager
    def guarding(self, method: str) -> Iterator[None]:
        """Turn a failure of this method into a message."""
        origin = self._origin
        try:
            with running_users_code():
                yield
        except _NonsenseError as error:
            place = origin.place_of_method(self._kind, method)
            raise InputError(f"{place}: {origin.name}.{method} {error}") from None
        except (Exception, SystemExit) as error:
            in_place = isinstance(error, ValueError) and "read-only" in str(error)
            hint = "; make a new array, as in x = x + 1" if in_place else ""
            place = origin.place_of(error)
            raise InputError(f"{place}: {origin.name} failed: {error!r}{hint}") from None

    @contextmanager
    def _calling(self, method: str, learned: Mapping[str, Array]) -> Iterator[Policy]:
        """A copy of the user's object for one call, with all that has been learned."""
        with self.guarding(method):
            policy = copy.copy(self.original)
            original = {key: value for key, value in vars(policy).items() if key != "memory"}
            given = {key: _shielded(value) for key, value in original.items()}
            vars(policy).update(given)
            memory = {**self.original.memory, **learned}
            policy.memory = {name: _shielded(value) for name, value in memory.items()}
            yield policy
            for key, value in vars(policy).items():
                kept = key in given and value is given[key]
                if kept and isinstance(value, _CONTAINERS):
                    kept = _holds_the_same(value, original[key])
                if not kept and key != "memory":
                    raise _NonsenseError(
                        f"changed self.{key}, which a restart would lose; "
                        "keep what changes in self.memory"
                    )


@contextmanager
def running_users_code() -> Iterator[None]:
    """What it prints goes to standard error, since programs read our output."""
    with _ONE_CALL_AT_A_TIME, redirect_stdout(sys.stderr), np.errstate(all="ignore"):
        yield


def read_only_turn(turn: Turn) -> Turn:
    """A turn whose arrays a policy cannot change."""
    sale, sold, declined = _read_only(turn.sale), _read_only(turn.sold), _read_only(turn.declined)
    return replace(turn, sale=sale, sold=sold, declined=declined)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _shielded(value: Any) -> Any:
    """A value that a call may be given without harm to the original."""
    if isinstance(value, np.ndarray):
        # An array of no dimensions is how a plain number comes back from the ledger.
        return _read_only(value) if value.ndim else value[()]
    return copy.copy(value) if isinstance(value, _CONTAINERS) else value


def _holds_the_same(one: Any, other: Any) -> bool:
    """Whether two containers hold the very same objects."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(one[key] is other[key] for key in one)
    return sorted(map(id, one)) == sorted(map(id, other))


def _checked_prices(posted: object, sold: Array) -> Array:
    if not isinstance(posted, np.ndarray) or posted.dtype.kind not in "fiu":
        raise _NonsenseError(f"returned {posted!r:.70}, which is no NumPy array of numbers")
    if posted.shape not in (sold.shape, (1, sold.shape[1])):
        raise _NonsenseError(f"returned the shape {posted.shape}, not that of sold, {sold.shape}")
    prices = np.array(posted, dtype=float)
    wrong = prices[~(np.isfinite(prices) & (prices >= 0))]
    if wrong.size:
        raise _NonsenseError(f"returned {wrong[0]}; a price must be finite, and not below 0")
    return prices


def _changes(before: dict[str, Any], after: object, markets: int) -> dict[str, Array]:
    """The values that `learn` has put into the memory."""
    if not isinstance(after, dict) or not before.keys() <= after.keys():
        raise _NonsenseError("removed something from self.memory; give it a new value instead")
    changed = {}
    for name, value in after.items():
        if name not in before or value is not before[name] or isinstance(value, _CONTAINERS):
            changed[name] = _storable(name, value)
    if sum(array.size for array in changed.values()) > MOST_LEARNED * markets:
        raise _NonsenseError(f"replaced more than {MOST_LEARNED:,} numbers of self.memory")
    return changed


def _storable(name: object, value: object) -> Array:
    """A value that comes back from the ledger as it went in."""
    if isinstance(name, str) and isinstance(value, np.ndarray | np.generic | int | float):
        array = np.asarray(value)
        is_numeric = array.dtype.kind in "fiub" and array.itemsize <= 8
        # Nested lists lose the dimensions that follow an empty one.
        keeps_its_shape = 0 not in array.shape[:-1]
        if is_numeric and keeps_its_shape and not np.isnan(array).any():
            return array
    raise _NonsenseError(
        f"left {value!r:.70} in self.memory[{name!r}], which the ledger cannot store; "
        "keep numbers or NumPy arrays of them, with no NaN, under names that are text"
    )
