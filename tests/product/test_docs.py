"""The commands, programs and links of the README and the docs."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.commands import BIN, EXAMPLES, ROOT, free_port

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
DATABASE = "postgresql://dpos@db.example.org/dpos"
# These have tests of their own, in test_compose.py, test_install.py and test_study.py, or are CI.
ELSEWHERE = re.compile(r"docker compose|^make |^pip |^\. |study (paper|pricing|hard)")


def has_steps(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return any(not ELSEWHERE.search(line) for _, text in blocks for line in text.splitlines())


@pytest.mark.parametrize("page", [*filter(has_steps, PAGES)], ids=lambda page: page.name)
def test_a_pages_commands_run_in_order(page, tmp_path, request):
    shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("*.json"))
    text = page.read_text("utf-8").replace("0.0.0.0", "127.0.0.1")
    if DATABASE in text:
        text = text.replace(DATABASE, request.getfixturevalue("database"))
    ports = {port: free_port() for port in re.findall(r"\b(500\d\d|9464)\b", f"{text} 50051")}
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(ports.get(port[0], port[0])), text)
    default = f"127.0.0.1:{ports['50051']}"
    env = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "DPOS_MVNO": default}
    here = {"cwd": tmp_path, "env": env, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with ExitStack() as stack:
        for language, block in BLOCK.findall(text):
            if language == "python":
                done = subprocess.run([sys.executable, "-c", block], **here)
                assert done.stdout.startswith(b"admitted"), done.stdout
                continue
            for line in (line for line in block.splitlines() if not ELSEWHERE.search(line)):
                if line.endswith("&"):
                    line = line[:-1] + ("" if "--listen" in line else f"--listen {default}")
                    server = stack.enter_context(
                        subprocess.Popen(f"exec {line}", shell=True, **here)
                    )
                    stack.callback(server.kill)
                    assert any(said.startswith(b"listening on") for said in server.stdout), line
                else:
                    done = subprocess.run(line, shell=True, **here)
                    assert done.returncode == 0, (line, done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
