"""The program that a launched tenant runs, and the fork server that starts it quickly.

The fork server is a new interpreter, not a fork of the orchestrator, and is told only where a
tenant's files are. Each child reads its own files and writes its own report, so no
tenant inherits memory that another's secrets have been in. The server never calls gRPC, which
cannot be forked once used.

Assignments come on standard input, one a line. For each, the fork server prints its number
with the child's pid, and later with its exit code. A child gets ready, and then waits on a pipe
for its `Go`, which the fork server passes on. After its turn it prints the code 0 itself, so that
the next tenant need not wait while its memory is freed.

If standard input ends, the launcher has died. Its tenants are ended, and its folder is deleted.
"""

import gc
import os
import shutil
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from queue import SimpleQueue
from typing import TextIO

import grpc

from dpos.errors import DposError
from dpos.outcome import Outcome
from orchestrator.live.jobs import (
    Assignment,
    Failure,
    Go,
    HeldSlice,
    Job,
    Report,
    RivalAnswer,
    TurnTaken,
    decode_order,
    encode,
)
from orchestrator.live.rehearsal import rehearse
from orchestrator.live.routing import RoutedMvno
from orchestrator.rivals.client import RivalClient
from tenant_client import Rental, UnreachableError, Wallet, load_tenant
from tenant_client.network.connection import NoAnswerError
from tenant_client.network.grpc_network import OPTIONS, Routes
from tenant_client.wallet import open_wallet

_ACCOUNT_REFUSALS = (Outcome.NO_CREDIT, Outcome.OVER_LIMIT)
_kept_open: list[grpc.Channel] = []


def run_job(job: Job, wait_for_turn: Callable[[], Routes]) -> Report:
    """Be the tenant. Whatever goes wrong is in the report."""
    try:
        # gRPC sets itself up for its first channel. This one is never used, so it never connects.
        idle = grpc.insecure_channel("dns:///127.0.0.1:1", OPTIONS)
        _kept_open.append(idle)
        if job.rival:
            return _join_rival(job, job.rival, wait_for_turn)
        return _rent(job, wait_for_turn)
    except Exception as error:
        return Report(Failure(f"its process failed with {error!r}"))


def _rent(job: Job, wait_for_turn: Callable[[], Routes]) -> Report:
    result: TurnTaken | Failure
    mvno = None
    try:
        tenant = load_tenant(job.file)
        wallet = Wallet(job.wallet)
        if job.key_file:
            wallet._next_key = job.key_file.read_text("ascii")
        with RoutedMvno(job, wait_for_turn()) as mvno:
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
            reason=rental.reason if rental.outcome in _ACCOUNT_REFUSALS else None,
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


def _join_rival(job: Job, protocol: str, wait_for_turn: Callable[[], Routes]) -> Report:
    client = RivalClient(protocol, job.file, job.wait_seconds)
    try:
        admitted = client.take_part(job.mvno, wait_for_turn(), job.tls)
    except grpc.RpcError as error:
        return Report(Failure(str(error.details())))
    return Report(RivalAnswer(admitted, client.seconds), tuple(client.transcript))


def _carry_out(assignment: Assignment, wait_for_turn: Callable[[], Routes]) -> None:
    report = run_job(assignment.job, wait_for_turn)
    assignment.report_file.write_text(encode(report), "ascii")


def _be_the_child(assignment: Assignment, gate: TextIO) -> None:
    launcher = os.dup(1)
    os.dup2(2, 1)  # Nothing that a library prints may reach the launcher.

    def wait_for_turn() -> Routes:
        with gate:
            line = gate.readline()
        if not line:  # The fork server has died.
            os._exit(1)
        go = decode_order(line)
        assert isinstance(go, Go)
        return go.routes

    _carry_out(assignment, wait_for_turn)
    # Before its turn, the launcher may not have its pid yet.
    if gate.closed:
        _tell_launcher(assignment.number, 0, launcher)


def run_one_job(folder: str) -> None:
    """Run a job in this process, which ends if standard input does."""
    orders: SimpleQueue[Assignment | Go] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            orders.put(decode_order(line))
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    def wait_for_turn() -> Routes:
        go = orders.get()
        assert isinstance(go, Go)
        return go.routes

    threading.Thread(target=listen, daemon=True).start()
    assignment = orders.get()
    assert isinstance(assignment, Assignment)
    _carry_out(assignment, wait_for_turn)
    os._exit(0)


def fork_each_job(folder: str) -> None:
    """Run each job in a child, until standard input ends. No child outlives that."""
    rehearse(folder)
    gc.freeze()
    job_numbers: dict[int, int] = {}  # By the pid of each child that is running.
    gates: dict[int, int] = {}  # By job number, the pipe of each child that waits.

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
        for line in sys.stdin:
            order = decode_order(line)
            if isinstance(order, Go):
                with suppress(BrokenPipeError), os.fdopen(gates.pop(order.number), "w") as gate:
                    gate.write(line)
                continue
            waits_on, gates[order.number] = os.pipe()
            # No signal is handled until the child is on record.
            signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
            child = os.fork()
            if child == 0:
                try:
                    for number in handlers:
                        signal.signal(number, signal.SIG_DFL)
                    signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers)
                    for opener in gates.values():
                        os.close(opener)
                    _be_the_child(order, os.fdopen(waits_on))
                finally:
                    os._exit(0)
            os.close(waits_on)
            job_numbers[child] = order.number
            _tell_launcher(order.number, child)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, handlers)
    finally:
        signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
        for child in job_numbers:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _tell_launcher(job_number: int, pid_or_code: int, output: int = 1) -> None:
    with suppress(BrokenPipeError):
        os.write(output, f"{job_number} {pid_or_code}\n".encode())


if __name__ == "__main__":
    # The orchestrator has read the same files, and has warned of them.
    warnings.simplefilter("ignore", UserWarning)
    launch, launchers_folder = sys.argv[1:]
    if launch == "fork":
        fork_each_job(launchers_folder)
        shutil.rmtree(launchers_folder, ignore_errors=True)
    else:
        run_one_job(launchers_folder)
