"""A user's own policy in a live market, where a bug in it may cost a turn and nothing more.

Its code runs only from a file that the command line names. The terms say which file that must be.

The calls are those of `dpos.pricing.checked`. The writer calls `learn` once, before it records a
turn, and the entry holds what was learned. So to fold a ledger runs none of the user's code: only
prices need the file.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from dpos.errors import DposError, InputError
from dpos.files.policy_file import PolicyFile
from dpos.market import Market, PolicyId
from dpos.pricing import Array, Policy, Terms, Turn, policy_named
from dpos.pricing.checked import Checked, running_users_code
from mvno_server.ledger.entries import Learned

PolicyFiles = Sequence[PolicyFile]
"""Those that this process was given with --policy."""


class PolicyError(DposError):
    """A user's policy gave no usable answer. The message may hold a path, so no tenant gets it."""


class MissingPolicyError(PolicyError):
    """This process has not been given the file of a policy."""

    exit_code = 2


def file_of(wanted: PolicyId, files: PolicyFiles) -> PolicyFile:
    """The file that has this class and this digest."""
    for file in files:
        if (file.name, file.digest) == (wanted.name, wanted.digest):
            return file
    given = [f"{file.path}:{file.name} has the digest {file.digest[:12]}" for file in files]
    remedy = f"name the file that has the first digest with --policy FILE.py:{wanted.name}"
    if not given:
        remedy = f"name that file with --policy FILE.py:{wanted.name}"
    elif any(file.name == wanted.name for file in files):
        remedy = f"an edit changes the digest, so {remedy}; `audit` takes a --policy for each file"
    raise MissingPolicyError(
        f"prices are set by {wanted.name}, from a file with the digest {wanted.digest[:12]}, "
        f"but {' and '.join(given) or 'no file was given'}; {remedy}"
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
        with self._calling() as checked:
            return checked.prices(sold, self.memory)

    def learned_from(self, turn: Turn) -> Learned | None:
        """What this turn would change in the memory. It changes nothing itself."""
        with self._calling() as checked:
            changes = checked.learned_from(turn, self.memory)
        return {name: array.tolist() for name, array in changes.items()} or None

    def remember(self, learned: Learned) -> None:
        """Take in what an entry says was learned."""
        self.memory = self.memory | {name: np.array(rows) for name, rows in learned.items()}

    def _make(self) -> None:
        assert self.market.own_policy
        file = file_of(self.market.own_policy, self.files)
        with _as_policy_error(), running_users_code():
            file = file.with_parameters(self.market.own_policy.parameters)
            kind = file.load_live(self.market)
            self._checked = Checked(file.origin, kind, self.terms)

    @contextmanager
    def _calling(self) -> Iterator[Checked]:
        if self._failure:
            raise self._failure.with_traceback(None)
        with _as_policy_error():
            yield self._checked


@contextmanager
def _as_policy_error() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise PolicyError(str(error)) from None
