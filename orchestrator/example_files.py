"""Handing out the example files, for those who have installed the package and have no checkout."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import dpos
from dpos.errors import DposError, InputError

_LEFT_BY_USE = (
    "*.slices.json",
    "*.lock",
    "*.db",
    "*.db-*",
    "__pycache__",
    ".ipynb_checkpoints",
    "out",
    "provided",
    "cpp/dpos",
    "cpp/tenant",
    "kubernetes/provisioner.yaml",
)
"""What running the examples leaves among them in a checkout. Some of it is secret."""


class Copied(NamedTuple):
    """What became of each example file."""

    written: list[Path]
    unchanged: list[Path]
    kept: list[Path]
    """These were there with other contents, and still have them."""


def write_examples(folder: Path) -> Copied:
    """Write the examples that the folder lacks. Nothing that is there is overwritten."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file; name a folder for the examples")
    source = _source()
    copied = Copied([], [], [])
    for example in _files_in(source):
        target = folder / example.relative_to(source)
        if target.is_file() and target.read_bytes() == example.read_bytes():
            copied.unchanged.append(target)
        elif target.exists() or target.is_symlink():
            copied.kept.append(target)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(example, target)
            copied.written.append(target)
    return copied


def _source() -> Path:
    """A wheel has the examples inside the package `dpos`, and a checkout has them beside it."""
    package = Path(dpos.__file__).parent
    for folder in (package / "examples", package.parent / "examples"):
        if folder.is_dir():
            return folder
    raise DposError("this installation has no example files; install dpos-market again")


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if any(path.match(pattern) for pattern in _LEFT_BY_USE):
            continue
        if path.is_dir():
            yield from _files_in(path)
        else:
            yield path
