import json
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from tenant_client.cli.commands import app


@pytest.fixture
def hour():
    """Gives the start of each hour of a day that is well ahead."""
    midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    return lambda number: midnight + timedelta(days=2, hours=number)


@pytest.fixture
def file(tmp_path):
    """A tenant's file."""
    path = tmp_path / "my tenant.toml"
    path.write_text('name = "acme"\nvalue = 1000\nduration = "4h"\n[demand]\ncpu = 10')
    return path


@pytest.fixture
def cli():
    """Runs dpos-tenant in this process. The result has `data` after --json."""

    def run(*words, code=0):
        done = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        assert done.exit_code == code, done.output
        done.data = json.loads(done.stdout) if "--json" in words else None
        return done

    return run
