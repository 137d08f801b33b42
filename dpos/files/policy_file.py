"""A user's own pricing policy, named as FILE.py:Class or FILE.py:Class:name=value:name=value.

A parameter is an attribute of the class whose value is a number, a truth value or text.
"""

import hashlib
import inspect
import math
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeGuard

from dpos.errors import InputError, excerpt, nearest, unknown
from dpos.files.text import MIB, read_text
from dpos.market import Market, Parameter, PolicyId, parameter_text
from dpos.pricing import POLICIES, Policy, why_unfit
from dpos.pricing.checked import Origin
from dpos.pricing.policy import ClockedPolicy

_MODULE = "dpos_user_policy"
_SYNTAX = "write FILE.py:Class, or FILE.py:Class:name=value with a colon before each parameter"


@dataclass(frozen=True)
class PolicyFile:
    """A policy as it was read. It holds the source, so any process can load the same code."""

    path: str
    source: str = field(repr=False)
    name: str
    """The name of the class."""
    parameters: dict[str, Parameter] = field(default_factory=dict, hash=False)
    """Those that the user set. The others keep the values in the source."""

    @property
    def digest(self) -> str:
        """The SHA-256 of the source. Windows line endings do not change it."""
        return hashlib.sha256(self.source.replace("\r\n", "\n").encode()).hexdigest()

    @property
    def id(self) -> PolicyId:
        return PolicyId(self.name, tuple(sorted(self.parameters.items())), self.digest)

    @property
    def label(self) -> str:
        """The class with its parameters, as results name it."""
        return self.id.label

    @property
    def origin(self) -> Origin:
        return Origin(self.path, self.name)

    def load(self) -> type[Policy]:
        """Run the source, and give the class with its parameters set."""
        kind = self._run_source()
        with self._loading():
            return type(self.name, (kind,), dict(self.parameters)) if self.parameters else kind

    def load_live(self, market: Market) -> type[Policy]:
        """The same, for a live MVNO. Raises InputError if it cannot serve this market."""
        kind = self.load()
        if issubclass(kind, ClockedPolicy):
            raise InputError(
                f"{self.path}: {self.name} learns as slots pass, which in a live market "
                "only a built-in policy can do; simulate it"
            )
        reason = why_unfit(kind, market)
        if reason:
            raise InputError(f"{self.path}: {reason}")
        return kind

    def parameter_names(self) -> list[str]:
        """All that may be set."""
        return list(_parameters_of(self._run_source()))

    def with_parameters(self, parameters: Iterable[tuple[str, Parameter]]) -> "PolicyFile":
        """The same policy with these parameters set, and no others."""
        policy = replace(self, parameters={})
        for key, value in parameters:
            policy = policy.with_parameter(key, value)
        return policy

    def with_parameter(self, key: str, value: Parameter) -> "PolicyFile":
        """The same policy with one more parameter set. Text is read as the kind of its default."""
        defaults = _parameters_of(self._run_source())
        if not defaults:
            raise InputError(
                f"{self.path}: {self.name} has no parameters; "
                "a parameter is an attribute of the class, such as `rate = 0.1`"
            )
        if key not in defaults:
            raise InputError(f"{self.path}: {self.name}: {unknown('parameter', key, defaults)}")
        try:
            value = _from_text(parameter_text(value), defaults[key])
        except ValueError as error:
            raise InputError(f"{self.path}: {self.name}: {key} {error}") from None
        return replace(self, parameters=self.parameters | {key: value})

    @contextmanager
    def _loading(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            cause = error.msg if isinstance(error, SyntaxError) else repr(error)
            raise InputError(f"{self.origin.place_of(error)}: cannot load it: {cause}") from None

    def _run_source(self) -> type[Policy]:
        module = types.ModuleType(_MODULE)
        module.__file__ = self.path
        # A dataclass looks its module up while it is being defined.
        sys.modules[_MODULE] = module
        with self._loading():
            exec(compile(self.source, self.path, "exec"), vars(module))
        policies = {name: one for name, one in vars(module).items() if is_policy(one)}
        if self.name not in policies:
            meant = None if self.name in vars(module) else nearest(self.name, policies)
            hint = f"; did you mean {meant!r}?" if meant else ""
            raise InputError(
                f"{self.path}: it must define {self.name} as a subclass of dpos.pricing.Policy, "
                f"with a method `prices`{hint}"
            )
        return policies[self.name]


def is_policy(given: object) -> TypeGuard[type[Policy]]:
    """Whether this is a class of policy that lacks no method."""
    return isinstance(given, type) and issubclass(given, Policy) and not inspect.isabstract(given)


def read_policy(text: str, base: Path = Path()) -> PolicyFile:
    """Read and check the policy that a user names, with its file relative to `base`."""
    parts = text.strip().split(":")
    settings: dict[str, str] = {}
    while parts and "=" in parts[-1]:
        key, _, value = map(str.strip, parts.pop().partition("="))
        if key in settings:
            raise InputError(f"{excerpt(text)} sets {key} twice")
        settings[key] = value
    # The file's name may hold a colon of its own, as after a drive letter.
    file = ":".join(parts[:-1])
    if not file or not parts[-1].isidentifier():
        raise InputError(f"{excerpt(text)} names no policy of your own; {_SYNTAX}")
    name = parts[-1]
    if name in POLICIES:
        raise InputError(f"{file}: {name} is the name of a built-in algorithm; rename the class")
    policy = PolicyFile(str(base / file), read_text(base / file, MIB), name)
    policy = policy.with_parameters(sorted(settings.items()))
    policy.load()
    return policy


def _parameters_of(kind: type[Policy]) -> dict[str, Parameter]:
    return {
        key: value
        for key, value in inspect.getmembers(kind)
        if isinstance(value, Parameter) and not key.startswith("_") and not hasattr(Policy, key)
    }


def _from_text(text: str, default: Parameter) -> Parameter:
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise ValueError(f"must be true or false, not {excerpt(text)}")
        return text.lower() == "true"
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {excerpt(text)}")
    return int(number) if isinstance(default, int) and number.is_integer() else number
