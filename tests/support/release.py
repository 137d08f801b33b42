"""The released commits, each installed from this checkout's history in its own environment."""

import shutil
import site
import subprocess
import sys

import pytest

from tests.support.commands import ROOT

FIRST, SECOND = "fa16c3c", "e4c8967"
RELEASES = (FIRST, SECOND)


def install_release(commit, folder):
    """The folder of its programs. It shares our dependencies, and none of our code."""
    known = ["git", "-C", ROOT, "rev-parse", "--verify", "--quiet", f"{commit}^{{commit}}"]
    found = shutil.which("git") and subprocess.run(known, capture_output=True, text=True)
    if not found or found.returncode:
        pytest.skip(f"this checkout's history does not hold the released commit {commit}")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", folder / "bin/python", "install"]
    source = f"git+{ROOT.as_uri()}@{found.stdout.strip()}"
    subprocess.run([*pip, "--no-deps", source], check=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    where = [folder / "bin/python", "-P", "-c", "import dpos; print(dpos.__file__)"]
    assert subprocess.check_output(where, text=True).startswith(str(packages))
    return folder / "bin"
