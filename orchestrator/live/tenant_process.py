"""The program that a launched tenant runs, and the fork server that starts it quickly.

The fork server is a new interpreter, not a fork of the orchestrator, and is told only where a
tenant's files are. Each child reads its own files and writes its own report, so no
tenant inherits memory that another's secrets have been in. The server never calls gRPC, which
cannot be forked once used.

Jobs come on standard input, one JSON object a line. For each, the fork server prints its number
with the child's pid, and later with its exit code.
"""

import gc
import json
import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import tenant_client.model.valuation  # noqa: F401 (imported once, here, for every child)
from dpos.amounts import to_text
from dpos.errors import DposError
from orchestrator.live.routing import RoutedMvno
from orchestrator.rivals.client import take_part
from tenant_client import UnreachableError, Wallet, load_tenant
from tenant_client.model.tenant_file import build_validator
from tenant_client.network.connection import NoAnswerError
from tenant_client.wallet import open_wallet


def rent(job: dict[str, Any]) -> dict[str, Any]:
    """Rent a slice, and say how it went."""
    report: dict[str, Any]
    mvno = None
    try:
        tenant = load_tenant(job["file"])
        wallet = Wallet(job["wallet"])
        with RoutedMvno(job) as mvno:
            began = time.monotonic()
            rental = mvno.rent(tenant, wallet)
        report = {
            "outcome": rental.outcome,
            "prices": {name: to_text(price) for name, price in rental.prices.items()},
            "bill": to_text(rental.bill),
            "repeated": rental.repeated,
            "notes": rental.notes,
            "seller": mvno.last_place,
            "served_at": mvno.served_at,
            "seconds": mvno.answered_at - began,
        }
        if "demand" in rental.differs:
            report["holds"] = {name: to_text(units) for name, units in rental.demand.items()}
            with open_wallet(wallet) as keys:
                report["value"] = next(
                    r.value for r in keys.records if r.slice_id == rental.slice_id
                )
    except (DposError, OSError) as error:
        report = {"error": str(error), "unreachable": isinstance(error, UnreachableError)}
        report["mvno_lost"] = isinstance(error, NoAnswerError)
    return report | {"transcript": mvno.transcript if mvno else []}


def be_tenant(job: dict[str, Any]) -> None:
    """Do a job, and write its report."""
    try:
        report = take_part(job) if "protocol" in job else rent(job)
    except Exception as error:
        report = {"error": f"its process failed with {error!r}"}
    Path(job["report"]).write_text(json.dumps(report), "ascii")


def fork_each_job() -> None:
    """Run each job in a child, until standard input ends. No child outlives that."""
    build_validator()
    gc.freeze()
    jobs: dict[int, int] = {}

    def collect(*_: object) -> None:
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                _send(jobs.pop(ended[0]), os.waitstatus_to_exitcode(ended[1]))

    handlers = {signal.SIGCHLD: collect, signal.SIGTERM: lambda *_: sys.exit()}
    for number, handler in handlers.items():
        signal.signal(number, handler)
    try:
        for job in map(json.loads, sys.stdin):
            signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
            if (child := os.fork()) == 0:
                try:
                    for number in handlers:
                        signal.signal(number, signal.SIG_DFL)
                    signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers)
                    # The orchestrator learns that this server has died when its output closes.
                    os.dup2(2, 1)
                    be_tenant(job)
                finally:
                    os._exit(0)
            jobs[child] = job["number"]
            _send(job["number"], child)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers)
    finally:
        signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
        for child in jobs:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _send(job: int, figure: int) -> None:
    with suppress(BrokenPipeError):
        os.write(1, f"{job} {figure}\n".encode())


if __name__ == "__main__":
    # The orchestrator has read the same files, and has warned of them.
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1] == "fork":
        fork_each_job()
    else:
        for only_job in islice(sys.stdin, 1):
            be_tenant(json.loads(only_job))
