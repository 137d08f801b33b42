"""The program that a launched tenant runs, and the fork server that starts it quickly.

The fork server is a new interpreter, not a fork of the orchestrator, and is told only where a
tenant's files are. Each child reads its own files and writes its own report, so no
tenant inherits memory that another's secrets have been in. The server never calls gRPC, which
cannot be forked once used.

Assignments come on standard input, one a line. For each, the fork server prints its number
with the child's pid, and later with its exit code.
"""

import gc
import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from decimal import Decimal

import grpc

import tenant_client.model.valuation  # noqa: F401 (imported once, here, for every child)
from dpos.errors import DposError
from orchestrator.live.jobs import (
    Assignment,
    Failure,
    HeldSlice,
    Job,
    Report,
    RivalAnswer,
    TurnTaken,
    decode_assignment,
    encode,
)
from orchestrator.live.routing import RoutedMvno
from orchestrator.rivals.client import RivalClient
from tenant_client import Rental, UnreachableError, Wallet, load_tenant
from tenant_client.model.tenant_file import build_validator
from tenant_client.network.connection import NoAnswerError
from tenant_client.wallet import open_wallet


def run_job(job: Job) -> Report:
    """Be the tenant. Whatever goes wrong is in the report."""
    try:
        return _join_rival(job, job.rival) if job.rival else _rent(job)
    except Exception as error:
        return Report(Failure(f"its process failed with {error!r}"))


def _rent(job: Job) -> Report:
    result: TurnTaken | Failure
    mvno = None
    try:
        tenant = load_tenant(job.file)
        wallet = Wallet(job.wallet)
        with RoutedMvno(job) as mvno:
            began = time.monotonic()
            rental = mvno.rent(tenant, wallet)
        result = TurnTaken(
            outcome=rental.outcome,
            prices=dict(rental.prices),
            bill=rental.bill,
            repeated=rental.repeated,
            held=_held_slice(rental, wallet) if "demand" in rental.differs else None,
            notes=rental.notes,
            place=mvno.last_place,
            served_at=mvno.served_at,
            seconds=mvno.answered_at - began,
        )
    except (DposError, OSError) as error:
        result = Failure(
            str(error),
            unreachable=isinstance(error, UnreachableError),
            mvno_lost=isinstance(error, NoAnswerError),
        )
    return Report(result, tuple(mvno.transcript) if mvno else ())


def _held_slice(rental: Rental, wallet: Wallet) -> HeldSlice:
    with open_wallet(wallet) as opened:
        record = next(one for one in opened.records if one.slice_id == rental.slice_id)
    value = None if record.value is None else Decimal(record.value)
    return HeldSlice(dict(rental.demand), value)


def _join_rival(job: Job, protocol: str) -> Report:
    client = RivalClient(protocol, job.file, job.wait_seconds)
    try:
        admitted = client.take_part(job.mvno, job.routes, job.tls)
    except grpc.RpcError as error:
        return Report(Failure(str(error.details())))
    return Report(RivalAnswer(admitted), tuple(client.transcript))


def _carry_out(assignment: Assignment) -> None:
    report = run_job(assignment.job)
    assignment.report_file.write_text(encode(report), "ascii")


def fork_each_job() -> None:
    """Run each job in a child, until standard input ends. No child outlives that."""
    build_validator()
    gc.freeze()
    job_numbers: dict[int, int] = {}  # By the pid of each child that is running.

    def collect(*_: object) -> None:
        with suppress(ChildProcessError):
            while True:
                pid, status = os.waitpid(-1, os.WNOHANG)
                if pid == 0:
                    return
                _tell_launcher(job_numbers.pop(pid), os.waitstatus_to_exitcode(status))

    handlers = {signal.SIGCHLD: collect, signal.SIGTERM: lambda *_: sys.exit()}
    for number, handler in handlers.items():
        signal.signal(number, handler)
    try:
        for assignment in map(decode_assignment, sys.stdin):
            # No signal is handled until the child is on record.
            signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
            child = os.fork()
            if child == 0:
                try:
                    for number in handlers:
                        signal.signal(number, signal.SIG_DFL)
                    signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers)
                    # The orchestrator learns that this server has died when its output closes.
                    os.dup2(2, 1)
                    _carry_out(assignment)
                finally:
                    os._exit(0)
            job_numbers[child] = assignment.number
            _tell_launcher(assignment.number, child)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers)
    finally:
        signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
        for child in job_numbers:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _tell_launcher(job_number: int, pid_or_code: int) -> None:
    with suppress(BrokenPipeError):
        os.write(1, f"{job_number} {pid_or_code}\n".encode())


if __name__ == "__main__":
    # The orchestrator has read the same files, and has warned of them.
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1] == "fork":
        fork_each_job()
    else:
        line = sys.stdin.readline()
        if line:
            _carry_out(decode_assignment(line))
