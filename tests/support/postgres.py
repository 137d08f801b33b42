"""A PostgreSQL server of the tests' own."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.commands import free_port, need, wait_until


@contextmanager
def own_postgres():
    """Yields its address."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    programs = Path(need(next(filter(None, found), None), "PostgreSQL")).resolve().parent
    port = str(free_port())
    with tempfile.TemporaryDirectory(prefix="dpos-postgres-") as folder:
        quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(folder, "nobody")
            quiet["user"] = "nobody"
        initdb = [programs / "initdb", "data", "-U", "dpos", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run([*initdb, "--no-locale"], check=True, **quiet)
        serve = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""]
        with subprocess.Popen(serve, **quiet) as server:
            try:
                ready = [programs / "pg_isready", "-h", "127.0.0.1", "-p", port, "-U", "dpos"]
                wait_until(lambda: subprocess.run(ready, **quiet).returncode == 0)
                yield f"127.0.0.1:{port}"
            finally:
                server.send_signal(signal.SIGQUIT)
