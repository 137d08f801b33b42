"""A Dask cluster as an executor. Only its workers need this package."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any, NamedTuple

from dpos.errors import DposError
from orchestrator.live.hosts.cluster import connect
from orchestrator.progress import tell

_SECONDS_WITHOUT_WORKERS = 600


class Workers(NamedTuple):
    """Where calls are sent, and what to check while none of them ends."""

    submit: Callable[..., "Future[str]"]
    check: Callable[[], None] = lambda: None


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """The workers of a scheduler."""
    client = connect(address, "A study on a Dask cluster")
    from distributed import KilledWorker

    again = "run the same command again to resume"
    last_worked = time.monotonic()

    # Dask ships a local function whole, and the call goes as bytes. So the scheduler imports
    # nothing of ours, and a worker that lacks it fails the task instead of dropping it.
    def unseal(call: bytes) -> Any:
        function, *arguments = pickle.loads(call)
        return function(*arguments)

    def check() -> None:
        nonlocal last_worked
        if client.status != "running":
            raise DposError(f"lost the Dask scheduler at {address}; {again}")
        if client.nthreads():
            last_worked = time.monotonic()
        elif time.monotonic() - last_worked > _SECONDS_WITHOUT_WORKERS:
            raise DposError(f"the Dask scheduler at {address} has no workers; {again}")

    with client:
        if not client.nthreads():
            tell(f"The scheduler at {address} has no workers yet; waiting for one.")
        executor = client.get_executor(pure=False)
        try:
            yield Workers(lambda *call: executor.submit(unseal, pickle.dumps(call)), check)
        except ImportError as error:
            raise DposError(
                f"a worker cannot import {error.name}: install 'dpos-market[study]' on every worker"
            ) from None
        except (KilledWorker, CancelledError) as error:
            raise DposError(f"the cluster dropped a task ({error}); {again}") from None
