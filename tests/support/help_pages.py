"""The pages of --help, and pasting their examples into a shell."""

import os
import subprocess

from typer.main import get_command

from mvno_server.cli import app as mvno
from orchestrator.cli import app as market
from tenant_client.cli.commands import app as tenant
from tests.support.commands import need, need_program

APPS = {"dpos-mvno": mvno, "dpos-tenant": tenant, "dpos-market": market}
PAGES = [
    f"{name} {command}".strip()
    for name, app in APPS.items()
    for command in ("", *get_command(app).commands)
]
# These run until they are stopped. Each shows in its own way that it is at work.
AT_WORK = {
    "dpos-mvno serve ": "dpos-tenant prices",
    "dpos-mvno watch ": "python -c \"import urllib.request as u; u.urlopen('http://127.0.0.1:8050')\"",
    "dpos-mvno provision ": "ls examples/provided/*.json",
    "dpos-market meter ": "dpos-tenant rent examples/acme.toml --mvno 127.0.0.1:50060",
}


def script_of(help_text):
    """The steps that the page says to run first, and then its examples."""
    examples, _, first = help_text.partition("Example:\n")[2].partition("first run:\n")
    steps = [line.strip() for line in first.splitlines()]
    for example in examples.partition("\n\n")[0].splitlines():
        steps.append(_stopped_once_at_work(example.strip()))
    return "\n".join(steps)


def _stopped_once_at_work(example):
    for start, check in AT_WORK.items():
        if example.startswith(start):
            return f"{example} &\nuntil {check}; do kill -0 $!; sleep 0.1; done\nkill $!\nwait $!"
    return example


def paste_examples(page, programs, folder):
    """On a network of its own, so that the default ports are free."""
    alone = [need_program("unshare"), "--map-root-user", "--net", "--pid", "--kill-child"]
    need(subprocess.run([*alone, "true"]).returncode == 0, "namespaces")
    options = {"cwd": folder, "env": {"PATH": f"{programs}:{os.defpath}"}, "text": True}
    script = script_of(subprocess.check_output([*page.split(), "--help"], **options))
    assert page in script
    script = f"{need_program('ip')} link set lo up\n{script}"
    shell = [*alone, "bash", "-exo", "pipefail", "-c", script]
    done = subprocess.run(shell, capture_output=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout[-1500:] + done.stderr[-3000:]
