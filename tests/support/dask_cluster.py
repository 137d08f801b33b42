"""A Dask cluster on loopback, started as a user would."""

import subprocess
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from tests.support.commands import command, free_port

QUIET = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster(NamedTuple):
    address: str
    workers: dict
    """Each one's process, by name."""
    scratch: object
    """The folder under which the workers keep their files."""


@contextmanager
def dask_cluster(folder, *names):
    from distributed import Client

    port = free_port()
    address, scratch = f"tcp://127.0.0.1:{port}", folder / "workers"
    scratch.mkdir()
    with ExitStack() as stack:
        log = stack.enter_context((folder / "dask.log").open("w"))

        def start(*words):
            words = command("dask", *words, "--host", "127.0.0.1", *QUIET)
            process = stack.enter_context(subprocess.Popen(words, cwd=scratch, stderr=log))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", port)
        options = ("--no-nanny", "--local-directory", scratch)
        with Client(address, timeout=60, set_as_default=False) as client:
            # A worker that started before the scheduler listened could take its port.
            workers = {name: start("worker", address, "--name", name, *options) for name in names}
            client.wait_for_workers(len(names), 60)
        yield Cluster(address, workers, scratch)
