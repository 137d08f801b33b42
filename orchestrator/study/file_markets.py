"""The markets of a study from a user's file: a workload, or a market of the user's own."""

from pathlib import Path
from typing import Any, NamedTuple

from dpos.errors import InputError
from dpos.plumbing.command import counted
from orchestrator.scenarios.scenario_files import read_scenario
from orchestrator.scenarios.timed_workload import TimedWorkload
from orchestrator.scenarios.workload import Workload
from orchestrator.study.orders import Orders
from orchestrator.study.plan import Source, setting_as_shown


class Markets(NamedTuple):
    """Where the trials come from, with that as data for study.json and as words for the page."""

    source: Source
    data: dict[str, Any]
    note: str


def drawn_markets(workload: Workload | TimedWorkload) -> Markets:
    """Random markets. The defaults are stated too, since a reader of the page has no file."""
    settings = []
    for key, value in workload:
        shown = setting_as_shown(value)
        settings.append(f"{key} = {shown:g}" if isinstance(shown, float) else f"{key} = {shown}")
    kind = "timed workload" if isinstance(workload, TimedWorkload) else "workload"
    note = f"The {kind}, except where a point says otherwise: {'; '.join(settings)}."
    return Markets(workload, workload.model_dump(mode="json"), note)


def own_market(folder: Path, market: str, tenants: str) -> Markets:
    """A market file and its tenants, both relative to `folder`."""
    scenario = read_scenario(folder / market, folder / tenants)
    data = {"market": market, "tenants": tenants}
    note = (
        f"The market is {market}, with {counted(len(scenario.tenants), 'tenant')} from {tenants}."
    )
    if scenario.market.slot_ms:
        note += (
            " It is timed, so its order of arrival is fixed: there is one trial, and no interval."
        )
        return Markets(scenario, data, note)
    if scenario.market.prepaid:
        raise InputError(
            f"{folder / market}: a study that shuffles arrivals does not check credit; "
            "study a copy that is not prepaid, or use `dpos-market compare`"
        )
    note += " Each trial is another random order of their arrival."
    return Markets(Orders(scenario.as_trial()), data, note)
