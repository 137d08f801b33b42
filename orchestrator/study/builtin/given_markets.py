"""The markets in the folder that `--data` names."""

from collections.abc import Collection
from pathlib import Path

from dpos.errors import InputError
from dpos.files.market_file import read_market
from dpos.pricing import FITS_ANY_MARKET
from orchestrator.scenarios.generate import is_generated
from orchestrator.scenarios.scenario import Scenario
from orchestrator.scenarios.scenario_files import read_scenario

HOW_TO_MAKE = "make one with `dpos-market generate --trace FILE --out DIR/NAME`"
_READ_WHOEVER_WROTE_THEM = ("alibaba", "timed/pods", "timed/dlrm")


def given_markets(data: Path, *, timed: bool, taken: Collection[str] = ()) -> dict[str, Scenario]:
    """The markets of one kind that `generate` wrote in a folder or its subfolders, by name.

    `taken` has the names of the study's own workloads.
    """
    folders = [data / name for name in _READ_WHOEVER_WROTE_THEM]
    folders += filter(is_generated, [data, *sorted(data.glob("*"))])
    markets = {}
    for folder in dict.fromkeys(folders):
        file = folder / "market.toml"
        if not file.is_file() or bool(read_market(file, FITS_ANY_MARKET).slot_ms) != timed:
            continue
        name = folder.absolute().name
        if name in markets or name in taken:
            raise InputError(f"{folder}: the study already has a market {name!r}; rename this one")
        markets[name] = read_scenario(file, folder / "tenants.csv", FITS_ANY_MARKET)
        if markets[name].market.prepaid and not timed:
            raise InputError(
                f"{file}: without slots, a study does not check credit; "
                "study a copy that is not prepaid, or use `dpos-market compare`"
            )
    return markets
