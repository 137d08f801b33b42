"""What the commands of dpos-market share."""

import sys
from contextlib import AbstractContextManager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from dpos.errors import InputError
from dpos.market import MAX_WINDOW
from dpos.plumbing.command import print_json
from dpos.pricing import FITS_ANY_MARKET, POLICIES
from orchestrator import api
from orchestrator.baselines.optimum import DEFAULT_SECONDS
from orchestrator.scenarios.scenario import Order, Scenario

FILES = "examples/market.toml examples/tenants.csv"
MARKET = typer.Argument(help="The market file.")
TENANTS = typer.Argument(help="A table of tenants, or a folder with a subfolder for each.")
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
Seed = Annotated[int, typer.Option(min=0, help="One seed gives one result.")]


def _seconds(seconds: float) -> float:
    if not seconds > 0:
        raise typer.BadParameter("must be above 0")
    return seconds


@dataclass(frozen=True)
class ExperimentOptions:
    """For every command that serves one scenario's tenants."""

    seed: Seed = 0
    order: Annotated[Order, typer.Option(help="The order of arrival.")] = Order.RANDOM
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", callback=_seconds, help="For each search, as the optimum's."
        ),
    ] = DEFAULT_SECONDS


@dataclass(frozen=True)
class MarketOptions:
    """For `run` and `simulate`."""

    pricing: Annotated[
        str | None,
        typer.Option(
            help=f"In place of the market's policy: {', '.join(POLICIES)}, "
            "or your own as FILE.py:Class."
        ),
    ] = None
    window: Annotated[
        int, typer.Option(min=1, max=MAX_WINDOW, help="How many tenants may hold a quote at once.")
    ] = 1
    charts: Annotated[
        bool, typer.Option("--charts", help="Write the charts as PNG and PDF too.")
    ] = False
    no_optimum: Annotated[bool, typer.Option("--no-optimum", help="Skip the offline optimum.")] = (
        False
    )


@dataclass(frozen=True)
class HostOptions:
    """For the commands that launch tenants."""

    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the tenants on this Dask cluster.")
    ] = None
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where its own MVNO listens; by default, loopback."),
    ] = None
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow plain text beyond loopback.")
    ] = False


def built_in(pricing: str | None) -> str | None:
    """The policy to read a market file under.

    A user's own takes over later, so the file's need not fit the market.
    """
    return FITS_ANY_MARKET if pricing and ":" in pricing else pricing


def prints_to_stderr() -> AbstractContextManager[object]:
    """Keeps what a user's policy prints out of our output, which programs read."""
    return redirect_stdout(sys.stderr)


def optional_scenario(
    market: Path | None, tenants: Path | None, pricing: str | None = None
) -> Scenario | None:
    """The scenario in two optional arguments."""
    if not market:
        return None
    if not tenants:
        raise InputError("give both MARKET and TENANTS, or neither")
    return api.load_scenario(market, tenants, pricing=pricing)


def show(result: api.Result | api.Comparison | api.StudyResult, as_json: bool) -> None:
    """Print a result."""
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
