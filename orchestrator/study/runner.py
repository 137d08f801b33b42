"""Runs a study's tasks on every core or on a Dask cluster, and keeps each answer on disk.

A task's file is named for its arguments and for the code that ran it, so a study resumes where it
stopped, and never mixes in an answer to another question.
"""

import hashlib
import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from decimal import Decimal
from functools import cache
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from pydantic import BaseModel

import dpos
import orchestrator
from dpos.errors import DposError
from dpos.files.output import write_file
from dpos.plumbing.command import plain_warnings
from orchestrator.progress import progress, tell
from orchestrator.simulation.algorithms import by_value
from orchestrator.study.cluster import Workers, cluster

# A worker with several threads would share its solver, its random numbers and its stopwatch.
_ONE_TASK = threading.Lock()
_THIS_PROCESS = os.urandom(8).hex()
_LIBRARIES = ("numpy", "highspy", "pymoo")


class Task:
    """A call whose answer is JSON data."""

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self.function = function
        self.arguments = arguments
        question = json.dumps([code_stamp(), function.__name__, arguments], default=_as_data)
        self.key = hashlib.sha256(question.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Runner:
    """Where tasks run, and the folder for their answers."""

    folder: Path
    workers: int | None = None
    scheduler: str | None = None

    def run(self, label: str, tasks: Sequence[Task]) -> dict[str, Any]:
        """Each task's answer, by its key."""
        self.folder.mkdir(parents=True, exist_ok=True)
        wanted = {task.key: task for task in tasks}
        kept = {key: self._kept(key) for key in wanted}
        answers = {key: answer for key, answer in kept.items() if answer is not None}
        if answers:
            tell(f"{label}: {len(answers)} of {len(wanted)} chunks were done before")
        if len(answers) == len(wanted):
            return answers
        place = cluster(self.scheduler) if self.scheduler else _pool(self.workers)
        with place as workers, progress(label, len(wanted), len(answers)) as step:
            pending = {
                workers.submit(_answer, task, code_stamp()): key
                for key, task in wanted.items()
                if key not in answers
            }
            for future in _as_they_end(pending, workers.check):
                key = pending[future]
                text = future.result()
                write_file(self.folder / f"{key}.json", text)
                answers[key] = json.loads(text)
                step()
        return answers

    def _kept(self, key: str) -> Any:
        try:
            return json.loads((self.folder / f"{key}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None


@cache
def code_stamp() -> str:
    """A digest of the code that answers depend on."""
    digest = hashlib.sha256(str([version(library) for library in _LIBRARIES]).encode())
    for package in (dpos, orchestrator):
        for file in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(file.read_text("utf-8").encode())
    return digest.hexdigest()


@contextmanager
def _pool(workers: int | None) -> Iterator[Workers]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers or cores, context, _become_worker) as pool:
        try:
            yield Workers(pool.submit)
        except BaseException as error:
            # Leaving the pool would wait for every task that was submitted.
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            # The pool would wait for ever for the rest of an answer that a worker was sending,
            # since it holds that pipe open itself. It has no public way to close it.
            pool._result_queue._writer.close()  # type: ignore[attr-defined]
            if isinstance(error, BrokenExecutor):
                raise DposError("a worker died; run the same command again to resume") from None
            raise


def _as_they_end(
    futures: Collection[Future[str]], check: Callable[[], None]
) -> Iterator[Future[str]]:
    ended: SimpleQueue[Future[str]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    while left:
        try:
            yield ended.get(timeout=2)
            left -= 1
        except Empty:
            check()


def _become_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    plain_warnings()

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _answer(task: Task, stamp: str) -> str:
    if stamp != code_stamp():
        raise DposError(
            f"a worker has another release of dpos-market or of {', '.join(_LIBRARIES)}; "
            "install the same ones everywhere"
        )
    with _ONE_TASK:
        return json.dumps(task.function(*task.arguments))


def _as_data(argument: object) -> object:
    if isinstance(argument, type):
        # A class that can be imported is pickled by name, which would hide a change in its code.
        return hashlib.sha256(by_value(argument)).hexdigest(), _THIS_PROCESS
    if isinstance(argument, np.ndarray):
        return argument.shape, hashlib.sha256(argument.tobytes()).hexdigest()
    if isinstance(argument, BaseModel):
        return argument.model_dump()
    if is_dataclass(argument):
        return [getattr(argument, part.name) for part in fields(argument)]
    if isinstance(argument, Decimal | Path):
        return str(argument)
    if isinstance(argument, range):
        return argument.start, argument.stop
    raise TypeError(f"{type(argument).__name__} cannot name a task")
