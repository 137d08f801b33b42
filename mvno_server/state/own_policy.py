"""A user's own policy in a live market, where a bug in it may cost a turn and nothing more.

Its code runs only from a file that the command line names. The terms say which file that must be.

Each call goes to a copy of the user's object whose arrays are read-only, so a call that fails
leaves nothing behind. The writer calls `learn` once, before it records a turn, and the entry holds
what was learned. So to fold a ledger runs none of the user's code: only prices need the file.
"""

import copy
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from dpos.errors import DposError
from dpos.files.policy_file import PolicyFile
from dpos.market import Market, PolicyId
from dpos.pricing import Array, Policy, Terms, Turn, policy_named
from mvno_server.ledger.entries import Learned

PolicyFiles = Sequence[PolicyFile]
"""Those that this process was given with --policy."""

MOST_LEARNED = 10_000
"""How many numbers one turn may put into the ledger."""
_CONTAINERS = (list, dict, set, deque)
_ONE_CALL_AT_A_TIME = threading.Lock()


class PolicyError(DposError):
    """A user's policy gave no usable answer. The message may hold a path, so no tenant gets it."""


class MissingPolicyError(PolicyError):
    """This process has not been given the file of a policy."""

    exit_code = 2


class _NonsenseError(Exception):
    """What is wrong with a method's result."""


def file_of(wanted: PolicyId, files: PolicyFiles) -> PolicyFile:
    """The file that has this class and this digest."""
    for file in files:
        if (file.name, file.digest) == (wanted.name, wanted.digest):
            return file
    given = [f"{file.path}:{file.name} has the digest {file.digest[:12]}" for file in files]
    raise MissingPolicyError(
        f"prices are set by {wanted.name}, from a file with the digest {wanted.digest[:12]}, "
        f"but {' and '.join(given) or 'no file was given'}; "
        f"name that file with --policy FILE.py:{wanted.label}"
    )


def why_missing(market: Market, files: PolicyFiles) -> str | None:
    """Why these files cannot price a market, if it needs one that is not among them."""
    if market.own_policy:
        try:
            file_of(market.own_policy, files)
        except MissingPolicyError as error:
            return str(error)
    return None


def policy_of(market: Market, files: PolicyFiles) -> type[Policy]:
    """The class that prices a market."""
    if market.own_policy is None:
        return policy_named(market.pricing)
    return type(OwnPolicy.__name__, (OwnPolicy,), {"market": market, "files": files})


class OwnPolicy(Policy):
    """Stands in for the user's policy. Its `memory` has only what turns have changed."""

    market: ClassVar[Market]
    files: ClassVar[PolicyFiles]

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self._failure: PolicyError | None = None
        """Set if the user's object could not be made. Every call then raises it."""
        try:
            self._make()
        except PolicyError as error:
            self._failure = error

    def describe(self) -> str:
        assert self.market.own_policy
        return f"from a file with the digest {self.market.own_policy.digest[:12]}"

    def prices(self, sold: Array) -> Array:
        if not len(sold):
            return sold
        with self._calling("prices") as policy:
            memory = dict(policy.memory)
            posted = policy.prices(_read_only(sold))
            if not _holds_the_same(policy.memory, memory):
                raise _NonsenseError("changed self.memory, which only `learn` may do")
            return _checked_prices(posted, sold)

    def learned_from(self, turn: Turn) -> Learned | None:
        """What this turn would change in the memory. It changes nothing itself."""
        with self._calling("learn") as policy:
            memory = dict(policy.memory)
            policy.learn(replace(turn, sale=_read_only(turn.sale), sold=_read_only(turn.sold)))
            return _changes(memory, policy.memory) or None

    def remember(self, learned: Learned) -> None:
        """Take in what an entry says was learned."""
        self.memory = self.memory | {name: np.array(rows) for name, rows in learned.items()}

    def _make(self) -> None:
        assert self.market.own_policy
        self._file = file_of(self.market.own_policy, self.files)
        with self._guarded("__init__"):
            self._file = self._file.with_parameters(self.market.own_policy.parameters)
            self._original = self._file.load_live(self.market)(self.terms.map(_read_only))
            if not isinstance(getattr(self._original, "memory", None), dict):
                raise _NonsenseError("must call super().__init__(terms), which makes self.memory")

    @contextmanager
    def _calling(self, method: str) -> Iterator[Policy]:
        """A copy of the user's object for one call, with all that has been learned."""
        if self._failure:
            raise self._failure.with_traceback(None)
        with self._guarded(method):
            policy = copy.copy(self._original)
            original = {key: value for key, value in vars(policy).items() if key != "memory"}
            given = {key: _shielded(value) for key, value in original.items()}
            vars(policy).update(given)
            memory = self._original.memory | self.memory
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
    def _guarded(self, method: str) -> Iterator[None]:
        """What it prints goes to standard error, since programs read our output."""
        file = self._file
        try:
            with _ONE_CALL_AT_A_TIME, redirect_stdout(sys.stderr), np.errstate(all="ignore"):
                yield
        except _NonsenseError as error:
            place = file.place_of_method(type(self._original), method)
            raise PolicyError(f"{place}: {file.name}.{method} {error}") from None
        except (Exception, SystemExit) as error:
            in_place = isinstance(error, ValueError) and "read-only" in str(error)
            hint = "; make a new array, as in x = x + 1" if in_place else ""
            raise PolicyError(file.explain(error) + hint) from None


def _read_only(array: Array) -> Array:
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


def _changes(before: dict[str, Any], after: object) -> Learned:
    """The values that `learn` has put into the memory, as JSON data."""
    if not isinstance(after, dict) or not before.keys() <= after.keys():
        raise _NonsenseError("removed something from self.memory; give it a new value instead")
    changed = {}
    for name, value in after.items():
        if name not in before or value is not before[name] or isinstance(value, _CONTAINERS):
            changed[name] = _storable(name, value)
    if sum(array.size for array in changed.values()) > MOST_LEARNED:
        raise _NonsenseError(f"replaced more than {MOST_LEARNED:,} numbers of self.memory")
    return {name: array.tolist() for name, array in changed.items()}


def _storable(name: object, value: object) -> Array:
    """A value that comes back from the ledger as it went in."""
    if isinstance(name, str) and isinstance(value, np.ndarray | np.generic | int | float):
        array = np.asarray(value)
        is_numeric = array.dtype.kind in "fiub" and array.itemsize <= 8
        if is_numeric and not np.isnan(array).any() and np.shape(array.tolist()) == array.shape:
            return array
    raise _NonsenseError(
        f"left {value!r:.70} in self.memory[{name!r}], which the ledger cannot store; "
        "keep numbers or NumPy arrays of them, with no NaN, under names that are text"
    )
