"""What a live run needs before its first tenant: certificates, a clock, and each tenant's job."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from dpos.amounts import to_text
from dpos.errors import InputError
from dpos.files.output import write_file
from dpos.files.policy_file import PolicyFile
from dpos.names import file_name
from dpos.plumbing.address import Address
from dpos.plumbing.times import timestamp, wall_clock
from dpos.plumbing.tls import AUTHORITY, CERTIFICATE
from orchestrator.live.hosts.launcher import DEFAULT_LAUNCH, Launch
from orchestrator.live.jobs import Job
from orchestrator.live.listening import LOOPBACK
from orchestrator.scenarios.scenario import Arrival, Scenario

_EARLIEST = 2 * 10**11
"""A time in 1976."""


@dataclass(frozen=True)
class Where:
    """The hosts of a run's tenants and of its own server."""

    scheduler: str | None = None
    """That of a Dask cluster. With none, tenants run on this machine."""
    listen: Address = LOOPBACK
    workers: tuple[str, ...] = ()
    """The names of the workers to use, all of which must be there. With none, any that are."""


HERE = Where()


@dataclass(frozen=True)
class Setup:
    """Where and how a run happens."""

    state: Path
    """For the tenants' keys and receipts, and the files of an MVNO of our own."""
    mvno: str | None = None
    tls: bool = False
    authority: Path | None = None
    """The folder of an authority that the MVNO trusts. With TLS and none, one is made."""
    certificates: Path | None = None
    """In place of an authority: a folder with one of certificates for each tenant."""
    launch: Launch = DEFAULT_LAUNCH
    retry_for: float | None = None
    at_once: int = 1
    """How many tenants' processes to keep going."""
    window: int = 1
    """That of an MVNO of our own."""
    round_trip_ms: float = 0
    pcap: Path | None = None
    where: Where = HERE
    policy: PolicyFile | None = None
    """A user's own, for an MVNO of our own to serve in place of the market's."""

    @property
    def mvno_folder(self) -> Path:
        return self.state / "mvno"


class RunFiles:
    """Each tenant's file, wallet and certificates, and the job that names them.

    `scratch` holds the certificates that are made for this run, and `host` is the name that
    tenants dial for a server of our own.
    """

    def __init__(self, scenario: Scenario, setup: Setup, scratch: Path, host: str) -> None:
        self._scenario = scenario
        self._setup = setup
        self._scratch = scratch
        self._authority = None
        self._certified: set[str] = set()
        self._bookings: Counter[str] = Counter()
        self.server_tls: Path | None = None
        if setup.tls and not setup.certificates:
            from mvno_server.admin.certificates import LOCAL_HOSTS, Authority

            self._authority = Authority(setup.authority or scratch, create=setup.authority is None)
            self.server_tls = scratch / "mvno"
            self._authority.issue(self.server_tls, "mvno", sorted({host, *LOCAL_HOSTS}))
        if setup.certificates:
            self._check_certificates()
        self.opens_at: int | None = None
        """A timed run is set in the past, so that its ledger reads as history afterwards."""
        slot = scenario.market.slot_ms
        if slot:
            slots = max(scenario.slots(tenant).stop for tenant in scenario.tenants)
            self.opens_at = max(wall_clock() // slot - slots, _EARLIEST // slot) * slot

    def tls_of(self, name: str) -> Path | None:
        """A tenant's folder for TLS, if there is any."""
        folder = (self._setup.certificates or self._scratch / "tenants") / file_name(name)
        if self._authority and name not in self._certified:
            self._authority.issue(folder, identity_of(name))
            self._certified.add(name)
        return folder if self._setup.tls else None

    def with_users_paths(self, error: str, name: str) -> str:
        """A tenant's error, naming the user's authority for the files that we made with it."""
        authority = self._setup.authority
        folder = self.tls_of(name)
        if not (authority and folder):
            return error
        error = error.replace(str(folder / AUTHORITY), str(authority / AUTHORITY))
        return error.replace(str(folder / CERTIFICATE), f"the certificate signed by {authority}")

    def _file_of(self, tenant: Arrival, home: Path) -> Path:
        """Its own file, or one in the short form that is written for it."""
        if tenant.file:
            return tenant.file
        demand = dict(zip(self._scenario.market.names, map(to_text, tenant.demand), strict=True))
        file: dict[str, Any] = {"format": 1, "name": tenant.name, "value": to_text(tenant.value)}
        if self.opens_at and tenant.period:
            start, end = tenant.period
            file |= {"start": timestamp(self.opens_at + start), "duration": f"{end - start} ms"}
        home.mkdir(parents=True, exist_ok=True)
        write_file(home / "tenant.toml", tomli_w.dumps(file | {"demand": demand}), secret=True)
        return home / "tenant.toml"

    def job(self, tenant: Arrival, address: str) -> Job:
        """All that a tenant's process is told. Call it once for each arrival."""
        home = self._new_home(tenant)
        return Job(
            file=self._file_of(tenant, home),
            wallet=home / "slices.json",
            mvno=address,
            tls=self.tls_of(tenant.name),
            retry_for=self._setup.retry_for,
        )

    def _check_certificates(self) -> None:
        for tenant in self._scenario.tenants:
            folder = self.tls_of(tenant.name)
            if not folder or not folder.is_dir():
                raise InputError(f"{folder}: there are no certificates for {tenant.name}")

    def _new_home(self, tenant: Arrival) -> Path:
        """A name that comes again is one account, but each of its bookings has its own wallet."""
        self._bookings[tenant.name] += 1
        number = self._bookings[tenant.name]
        home = self._setup.state / "tenants" / file_name(tenant.name)
        return home if number == 1 else home / f"booking-{number}"


def identity_of(name: str) -> str:
    """A certificate's name has room for 64 bytes, and a tenant's may take four times that."""
    return name if len(name.encode()) <= 64 else file_name(name)[-13:]
