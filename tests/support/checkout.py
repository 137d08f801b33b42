"""A clean copy of the project, and the wheels that installing it takes."""

import shutil
import subprocess
import sys
import tomllib

from tests.support.commands import ROOT, need


def copy_of_checkout(into):
    """All that a commit of the working tree would hold."""
    need(shutil.which("git") and (ROOT / ".git").exists(), "a git checkout")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "-z"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (into / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, into / name)
    return into


def fill_wheelhouse(folder, *extras, more=()):
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = pyproject["build-system"]["requires"] + pyproject["project"]["dependencies"]
    for extra in extras:
        wanted += pyproject["project"]["optional-dependencies"][extra]
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", folder]
    subprocess.run(
        [*download, "--constraint", ROOT / "constraints.txt", *wanted, *more], check=True
    )
    return folder
