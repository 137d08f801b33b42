"""The locks that let several commands use one wallet at once.

| lock | held | keeps out |
| --- | --- | --- |
| `WALLET.lock`, shared | for a command | earlier releases, which take it for themselves alone |
| `WALLET.locks/label-NAME.lock` | for a command | the same label, so that it buys once |
| `WALLET.locks/save.lock` | for one save | other saves, so that none is lost |

So a command that waits for the MVNO never holds up another label.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from dpos.errors import DposError
from dpos.files.output import make_lasting_folder
from dpos.names import file_name

_WAIT_SECONDS = 60
_POLL_SECONDS = 0.01


@contextmanager
def lock_label(wallet: Path, label: str | None) -> Iterator[None]:
    """Be the only command that uses one label of a wallet."""
    name = "no-label" if label is None else f"label-{file_name(label)}"
    with ExitStack() as locks:
        with _explained(wallet):
            make_lasting_folder(wallet.parent)
            locks.enter_context(_keep_out_earlier_releases(wallet))
            locks.enter_context(_acquire(wallet, name))
        yield


@contextmanager
def lock_for_saving(wallet: Path) -> Iterator[None]:
    """Be the only command that writes a wallet."""
    with ExitStack() as locks:
        with _explained(wallet):
            locks.enter_context(_acquire(wallet, "save"))
        yield


@contextmanager
def _acquire(wallet: Path, name: str) -> Iterator[None]:
    folder = Path(f"{wallet}.locks")
    folder.mkdir(exist_ok=True)
    with FileLock(folder / f"{name}.lock").acquire(_WAIT_SECONDS, _POLL_SECONDS):
        yield


@contextmanager
def _keep_out_earlier_releases(wallet: Path) -> Iterator[None]:
    """They read the wallet once and write it whole, which would lose what we saved meanwhile."""
    path = Path(f"{wallet}.lock")
    if sys.platform == "win32":  # It has no shared lock, so there commands take turns.
        with FileLock(path).acquire(_WAIT_SECONDS):
            yield
        return
    import fcntl

    deadline = time.monotonic() + _WAIT_SECONDS
    while time.monotonic() < deadline:
        with path.open("a+b") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(_POLL_SECONDS)
                continue
            yield
            return
    raise Timeout(str(path))


@contextmanager
def _explained(wallet: Path) -> Iterator[None]:
    try:
        yield
    except Timeout:
        raise DposError(f"{wallet}: another process is still using it") from None
    except OSError as error:
        raise DposError(
            f"{wallet}: cannot keep the purchase key there: {error.strerror}; "
            "choose a writable folder with --state"
        ) from None
