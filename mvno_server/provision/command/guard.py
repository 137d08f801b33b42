"""Runs one call of the operator's program, and kills it if the provisioner dies, even by kill -9.

    python guard.py LIFELINE PROGRAM [ARGUMENT...]

LIFELINE is the descriptor of a pipe whose other end only the provisioner holds. This process also
inherits the provisioner's lock, so a new provisioner waits until the call is gone. The program
inherits neither, since a daemon that it starts would keep them.
"""

import os
import signal
import subprocess
import sys
import threading


def main() -> None:
    lifeline, *command = sys.argv[1:]
    threading.Thread(target=_die_with_provisioner, args=[int(lifeline)], daemon=True).start()
    try:
        code = subprocess.call(command)
    except OSError as error:
        sys.exit(f"cannot run {command[0]}: {error.strerror}")
    if code < 0:
        sys.exit(f"it was killed by signal {-code}")
    sys.exit(code)


def _die_with_provisioner(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
