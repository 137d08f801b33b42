"""An MVNO of the orchestrator's own. It is given the market's terms, and nothing else."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w

from dpos.errors import DposError
from dpos.files.market_file import market_to_data
from dpos.files.output import write_file
from dpos.files.policy_file import PolicyFile
from dpos.market import Market
from dpos.plumbing.address import Address
from orchestrator.live.child import Child, send_line, start, stop
from orchestrator.live.listening import LOOPBACK

_READY = "listening on "
_LOG = "log.jsonl"


class RemoteClock:
    """The clock of an MVNO of our own, set through its standard input."""

    def __init__(self, opens_at: int | None) -> None:
        self.opens_at = opens_at
        self.server: Child | None = None

    def set(self, since_opening: int) -> None:
        """Return once it is set. If the MVNO has died, the next tenant will find that out."""
        if self.opens_at and self.server and self.server.stdout:
            send_line(self.server, str(self.opens_at + since_opening))
            self.server.stdout.readline()


@contextmanager
def own_mvno(
    market: Market,
    folder: Path,
    tls: Path | None = None,
    window: int = 1,
    ledger: str | None = None,
    clock: RemoteClock | None = None,
    listen: Address = LOOPBACK,
    policy: PolicyFile | None = None,
) -> Iterator[str]:
    """Serve a market, with its files in `folder`. Yields the address that it has bound.

    Without TLS it is told --insecure, which a prepaid market needs even on loopback. So a caller
    must check an address that the user gave.
    """
    folder.mkdir(parents=True, exist_ok=True)
    write_file(folder / "market.toml", tomli_w.dumps(market_to_data(market)))
    arguments = [
        "serve",
        str(folder.absolute() / "market.toml"),
        f"--listen={listen}",
        f"--ledger={ledger or folder / 'ledger.db'}",
        f"--window={window}",
        "--stop-on-eof",
    ]
    arguments.append(f"--tls={tls}" if tls else "--insecure")
    if clock and clock.opens_at:
        arguments.append(f"--driven-from={clock.opens_at}")
    if policy:
        arguments.append(f"--policy={policy.path}:{policy.label}")
        # `audit` needs the file as it is now, and its author is likely to edit it.
        write_file(folder / "policy.py", policy.source)
    log = folder / _LOG
    with log.open("wb") as stderr:
        server = start("mvno_server", *arguments, stderr=stderr)
    try:
        assert server.stdout
        ready = next((line for line in server.stdout if line.startswith(_READY)), None)
        if ready is None:
            last = log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
            raise DposError(f"the MVNO did not start: {last.removeprefix('error: ')}")
        if clock:
            clock.server = server
        yield ready.removeprefix(_READY).strip()
    finally:
        stop(server)


def first_policy_error(folder: Path) -> str | None:
    """How a user's policy failed, if it did, from the log of an MVNO that has stopped."""
    for line in (folder / _LOG).read_text("utf-8", "replace").splitlines():
        # What the policy prints is in the log too, and may lack the end of its line.
        _, opening, rest = line.rpartition('{"time"')
        with suppress(ValueError):
            event = json.loads(opening + rest)
            if opening and event.get("event") == "policy_failed":
                return str(event["error"])
    return None
