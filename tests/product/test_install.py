"""The project, installed in a new environment outside the checkout."""

import json
import os
import re
import subprocess
import sys
import zipfile

import pytest

from dpos import __version__
from tests.support.checkout import copy_of_checkout, fill_wheelhouse
from tests.support.commands import ROOT, run
from tests.support.help_pages import PAGES, paste_examples

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install"), pytest.mark.timeout(600)]
PIP = [sys.executable, "-m", "pip", "--quiet"]


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    return [
        "--no-index",
        "--find-links",
        fill_wheelhouse(tmp_path_factory.mktemp("wheels"), "study"),
    ]


def from_a_wheel(source, offline):
    subprocess.run(
        [*PIP, "wheel", *offline, "--no-deps", "-w", source / "dist", source], check=True
    )
    (wheel,) = (source / "dist").iterdir()
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {"dpos/protos/dpos/v1/market.proto", "dpos/py.typed", "tenant_client/py.typed"} <= names
    return wheel


def from_a_git_url(source, _):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "All of it"]):
        subprocess.run([*git, *step], check=True)
    return f"git+{source.as_uri()}"


def install(wanted, folder, offline, *options):
    """Returns the folder of the new environment's programs."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    programs = folder / "bin"
    words = ["--python", programs / "python", "install", *options, *offline, wanted]
    subprocess.run([*PIP, *words], check=True)
    return programs


@pytest.fixture(scope="module")
def wheel(tmp_path_factory, offline):
    """Built from a checkout in which the examples have been used."""
    source = copy_of_checkout(tmp_path_factory.mktemp("source"))
    for secret in ("acme.slices.json", "lab/market.db", "kubernetes/provisioner.yaml"):
        (source / "examples" / secret).write_text("secret")
    return from_a_wheel(source, offline)


@pytest.fixture(scope="module")
def installed(tmp_path_factory, wheel, offline):
    return install(f"{wheel}[study]", tmp_path_factory.mktemp("env"), offline)


def test_the_wheel_and_the_command_hold_the_examples_and_no_more(wheel, installed, tmp_path):
    source = copy_of_checkout(tmp_path / "source") / "examples"
    subprocess.run([installed / "dpos-market", "examples", tmp_path / "written"], check=True)
    zipfile.ZipFile(wheel).extractall(tmp_path / "wheel")
    for folder in ("written", "wheel/dpos/examples"):
        subprocess.run(["diff", "-r", source, tmp_path / folder], check=True)
    assert os.access(tmp_path / "written/lab/credit-month.sh", os.X_OK)


def test_the_packages_description_has_no_link_or_picture_to_break(wheel):
    metadata = zipfile.Path(wheel, f"dpos_market-{__version__}.dist-info/METADATA")
    description = metadata.read_text("utf-8").partition("\n\n")[2]
    assert "dpos-market examples" in description
    assert not re.search(r"\]\(|\]:|<img|<a ", description)


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_help_page_work_in_an_empty_folder(installed, page, tmp_path):
    paste_examples(page, installed, tmp_path)


@pytest.mark.parametrize("package", [from_a_wheel, from_a_git_url])
def test_a_new_environment_runs_the_market_and_names_missing_extras(tmp_path, offline, package):
    wanted = package(copy_of_checkout(tmp_path / "source"), offline)
    programs = install(wanted, tmp_path / "env", offline, "--no-compile")

    def run(name, *arguments):
        return subprocess.run([programs / name, *arguments], cwd=tmp_path, capture_output=True)

    assert json.loads(run("dpos-market", "run", "--json").stdout)["outcomes"]["error"] == 0
    assert (tmp_path / "out/report.html").exists()
    for command, extra in (
        (("dpos-market", "study", "paper", "--out", "out"), b"study"),
        (("dpos-mvno", "status", "--ledger", "postgresql://127.0.0.1/x"), b"postgres"),
    ):
        assert b"pip install 'dpos-market[%b]'" % extra in run(*command).stderr


@pytest.mark.parametrize(
    "platform",
    [
        *(
            f"{cpu}-{system}"
            for cpu in ("x86_64", "aarch64")
            for system in ("apple-darwin", "manylinux_2_28")
        ),
        "x86_64-pc-windows-msvc",
    ],
)
def test_every_pin_has_a_wheel_for_each_platform(platform):
    resolve = ["pip", "compile", ROOT / "pyproject.toml", "--extra=all", "--only-binary=:all:"]
    resolve += [
        "-c",
        ROOT / "constraints.txt",
        "--python-version=3.11",
        "--python-platform",
        platform,
    ]
    assert (
        "grpcio=="
        in run("uv", *resolve, env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}).stdout
    )
