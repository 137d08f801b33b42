"""What a tenant's process is told, and what it answers.

Both cross a process boundary as one line of JSON, in which amounts are exact text.
"""

import json
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path

from pydantic import TypeAdapter

from dpos.amounts import to_text
from dpos.outcome import Outcome
from dpos.plumbing.transcript import Line


@dataclass(frozen=True)
class Job:
    """Where a tenant's files and its MVNO are. The tenant reads its secrets for itself."""

    file: Path
    wallet: Path
    mvno: str
    """One address, or several with commas between them."""
    tls: Path | None = None
    retry_for: float | None = None
    rival: str | None = None
    """The rival protocol to take part in. With none, the tenant rents as usual."""
    wait_seconds: float = 0
    """Under a rival protocol, how long to wait for the other tenants and the answer."""
    key_file: Path | None = None
    """On a cluster, it holds the key that the tenant must use if it needs a new one."""


@dataclass(frozen=True)
class HeldSlice:
    """A slice from an earlier run, as it was bought."""

    demand: dict[str, Decimal]
    value: Decimal | None
    """None if the wallet does not say."""


@dataclass(frozen=True)
class TurnTaken:
    """The tenant had its turn, whether or not it bought."""

    outcome: Outcome
    prices: dict[str, Decimal]
    bill: Decimal
    repeated: bool
    """Whether it had bought the slice before, and only got the receipt again."""
    held: HeldSlice | None
    """Set if that slice has another demand than the tenant's file now has."""
    notes: tuple[str, ...]
    place: str
    """The MVNO's place that answered."""
    served_at: float
    """When it was quoted, on its host's monotonic clock. A cluster moves it to ours."""
    seconds: float
    """From its first call until it knew its outcome."""
    reason: str | None = None
    """Why the MVNO refused it, for credit or for a limit."""


@dataclass(frozen=True)
class RivalAnswer:
    """What a rival protocol decided for the tenant."""

    admitted: bool
    seconds: float
    """From its first call until it knew its outcome."""


@dataclass(frozen=True)
class Failure:
    """The tenant has no outcome."""

    error: str
    unreachable: bool = False
    """Whether it could not connect at all."""
    mvno_lost: bool = False
    """Whether the MVNO gave no answer, so that later tenants need not try."""
    no_worker: bool = False
    """Whether the cluster has no worker left, so that later tenants cannot."""


@dataclass(frozen=True)
class Report:
    """How a job went, and the messages that the tenant sent and received."""

    result: TurnTaken | RivalAnswer | Failure
    transcript: tuple[Line, ...] = ()
    pid: int | None = None
    """The launcher fills this in, since a process that crashes reports nothing."""


@dataclass(frozen=True)
class Assignment:
    """A job as the launcher hands it to a process on this machine."""

    number: int
    job: Job
    report_file: Path


@dataclass(frozen=True)
class Go:
    """The turn has come for the process of the assignment with this number."""

    number: int
    routes: dict[str, dict[str, str]]
    """For each address, the places that it stands for, and the meter to dial for each."""


_ORDER: TypeAdapter[Assignment | Go] = TypeAdapter(Assignment | Go)
_REPORT = TypeAdapter(Report)


def encode(message: Assignment | Go | Report) -> str:
    """One line of JSON, in ASCII."""
    return json.dumps(asdict(message), default=_as_text)


def decode_order(line: str) -> Assignment | Go:
    """Raises ValueError if the line is neither, whole."""
    return _ORDER.validate_python(json.loads(line))


def decode_report(line: str) -> Report:
    """Raises ValueError if the line is not a whole report."""
    return _REPORT.validate_python(json.loads(line))


def _as_text(value: Decimal | Path) -> str:
    return to_text(value) if isinstance(value, Decimal) else str(value)
