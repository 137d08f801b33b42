"""A group of options reaches its command as one object."""

from dataclasses import dataclass
from typing import Annotated

import typer
from typer.testing import CliRunner

from dpos.plumbing.command import with_option_groups


@dataclass(frozen=True)
class Place:
    host: Annotated[str, typer.Option(envvar="PLACE_HOST")] = "here"
    port: Annotated[int, typer.Option(min=1)] = 1


def test_a_groups_fields_are_ordinary_options():
    app, calls = typer.Typer(), []

    @app.command()
    @with_option_groups
    def visit(name: str, place: Place, loud: bool = False):
        calls.append((name, place, loud))

    runner = CliRunner()
    runner.invoke(app, ["a"])
    runner.invoke(app, ["b", "--port", "7", "--loud"], env={"PLACE_HOST": "there"})
    assert runner.invoke(app, ["c", "--port", "0"]).exit_code == 2
    assert calls == [("a", Place(), False), ("b", Place("there", 7), True)]
