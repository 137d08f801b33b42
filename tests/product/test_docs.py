"""The commands, programs and links of the README and the docs."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack

import psycopg
import pytest

from tests.support.commands import BIN, EXAMPLES, ROOT, need, need_program
from tests.support.postgres import own_postgres

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
# These have tests of their own, or take minutes.
ELSEWHERE = re.compile(
    r"^# On (every host|10\.)|"
    r"docker compose|^(sudo )?make |study (paper|pricing|hard|time|bytes)|--rivals"
    r"|--trace |study (traces|strategies|tiers)",
    re.M,
)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def script_of(page):
    """A page's blocks, pasted one after another."""
    return "".join(
        block if language == "sh" else f"python - <<'END'\n{block}END\n"
        for language, block in BLOCK.findall(page.read_text("utf-8"))
        if not ELSEWHERE.search(block)
    )


def paste(script, folder, env):
    """Run it as it is, on a network of its own, so that the documented ports are free."""
    shutil.copytree(EXAMPLES, folder / "examples", ignore=shutil.ignore_patterns("*.json"))
    (folder / ".venv").symlink_to(BIN.parent)
    (folder / "script.sh").write_text(script)
    alone = [need_program("unshare"), "--map-root-user", "--net", "--pid", "--kill-child"]
    need(subprocess.run([*alone, "true"]).returncode == 0, "namespaces")
    shell = f"{need_program('ip')} link set lo up && bash -ex script.sh"
    env = os.environ | env | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    with (folder / "said").open("w+") as said:
        done = subprocess.run(
            [*alone, "sh", "-c", shell], cwd=folder, env=env, stdout=said, stderr=said
        )
    assert done.returncode == 0, (folder / "said").read_text()[-3000:]


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(script_of, PAGES)], ids=name_of)
def test_a_pages_blocks_run_as_pasted(page, tmp_path):
    script, env = script_of(page), {}
    with ExitStack() as stack:
        if "postgresql://" in script:
            server = stack.enter_context(own_postgres())
            env = {"PGHOST": server.folder, "PGPORT": server.port, "PGUSER": "dpos"}
            os.chmod(server.folder, 0o755)  # noqa: PTH101
            # The ledger is kept outside `public`, where a careless restore fails.
            for name, sql in (("postgres", "CREATE DATABASE dpos"), ("dpos", "CREATE SCHEMA dpos")):
                url = f"postgresql://dpos@{server.address}/{name}"
                with psycopg.connect(url, autocommit=True) as admin:
                    admin.execute(sql)
        paste(script, tmp_path, env)


@pytest.mark.slow
def test_the_readmes_blocks_pass_20_times_in_a_row(tmp_path):
    paste(script_of(ROOT / "README.md") * 20, tmp_path, {})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        if name.startswith("https://"):
            continue
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_contents_list_every_page():
    docs = ROOT / "docs"
    listed = set(re.findall(r"\]\(([^)#]+\.md)\)", (docs / "README.md").read_text("utf-8")))
    pages = {page.relative_to(docs).as_posix() for page in docs.glob("**/*.md")}
    assert listed == pages - {"README.md"}
