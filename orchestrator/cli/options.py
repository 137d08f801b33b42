"""What the commands of dpos-market share."""

from pathlib import Path
from typing import Annotated

import typer

from dpos.errors import InputError
from dpos.market import MAX_WINDOW
from dpos.plumbing.command import print_json
from dpos.pricing import POLICIES
from orchestrator import api
from orchestrator.scenarios.scenario import Order, Scenario

FILES = "examples/market.toml examples/tenants.csv"
MARKET = typer.Argument(help="The market file.")
TENANTS = typer.Argument(help="A table of tenants, or a folder with a subfolder for each.")
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Seed = Annotated[int, typer.Option(min=0, help="One seed gives one result.")]
OrderOption = Annotated[Order, typer.Option(help="The order of arrival.")]
Pricing = Annotated[
    str | None, typer.Option(help=f"In place of the market's policy: {', '.join(POLICIES)}.")
]
WindowOption = Annotated[
    int, typer.Option(min=1, max=MAX_WINDOW, help="How many tenants may hold a quote at once.")
]
NoOptimum = Annotated[bool, typer.Option("--no-optimum", help="Skip the offline optimum.")]


def _seconds(seconds: float) -> float:
    if not seconds > 0:
        raise typer.BadParameter("must be above 0")
    return seconds


TimeLimit = Annotated[
    float,
    typer.Option(metavar="SECONDS", callback=_seconds, help="For each search, as the optimum's."),
]


ChartsFlag = Annotated[bool, typer.Option("--charts", help="Write the charts as PNG and PDF too.")]


def given(market: Path | None, tenants: Path | None, pricing: str | None = None) -> Scenario | None:
    """The scenario in two optional arguments."""
    if market and not tenants:
        raise InputError("give both MARKET and TENANTS, or neither")
    return api.load_scenario(market, tenants, pricing=pricing) if market and tenants else None


def show(result: api.Result | api.Comparison | api.StudyResult, as_json: bool) -> None:
    """Print a result."""
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
