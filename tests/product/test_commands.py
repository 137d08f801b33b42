import pytest
from typer.main import get_command
from typer.testing import CliRunner

from dpos import __version__
from mvno_server.cli import app as mvno
from orchestrator.cli import app as market
from tenant_client.cli.commands import app as tenant

APPS = {"dpos-mvno": mvno, "dpos-tenant": tenant, "dpos-market": market}


@pytest.mark.parametrize("name", APPS)
def test_every_command_has_help_with_an_example_and_a_version(name):
    app = APPS[name]
    for words in ([], *([command] for command in get_command(app).commands)):
        page = CliRunner().invoke(app, [*words, "--help"]).output
        assert " ".join([name, *words]) in page.partition("Example:")[2]
    assert __version__ in CliRunner().invoke(app, ["--version"]).output
