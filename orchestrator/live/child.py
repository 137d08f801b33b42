"""Starting and stopping the orchestrator's own processes."""

import subprocess
import sys
from contextlib import suppress
from typing import IO

Child = subprocess.Popen[str]
_GRACE_SECONDS = 10


def start(module: str, *arguments: str, stderr: IO[bytes] | None = None) -> Child:
    """Run a module in a new interpreter, which must end when its standard input does.

    That way it cannot outlive an orchestrator that is killed. It is in a session of its own, so
    Ctrl-C reaches the orchestrator alone, which then stops it in good order.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        encoding="utf-8",
        start_new_session=True,
    )


def send_line(child: Child, line: str) -> None:
    """Give a child a line of input. If it has ended, its output will show that."""
    with suppress(OSError, ValueError):
        print(line, file=child.stdin, flush=True)


def stop(child: Child) -> None:
    """Ask a child to stop, make it if it will not, and collect it."""
    with suppress(BrokenPipeError, subprocess.TimeoutExpired), child:
        child.terminate()
        try:
            child.wait(_GRACE_SECONDS)
        finally:
            child.kill()


def allow_many_sockets() -> None:
    """Raise this process's limit on open files, for a thousand tenants that wait at once."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = max(soft, 10_000)
        if hard >= 0:
            wanted = min(wanted, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
