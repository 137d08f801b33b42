"""The steps that the Compose files run, each set by the environment. docs/compose.md lists them."""

import hashlib
import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import tomli_w
import typer

from dpos.errors import DposError, InputError
from dpos.files.market_file import market_to_data
from dpos.files.output import write_file
from dpos.market import MAX_WINDOW
from dpos.names import file_name
from dpos.plumbing.command import new_app, run_app
from orchestrator import api
from orchestrator.api.results import failure_of
from orchestrator.live.setup import identity_of

app = new_app(__doc__, "python -m orchestrator.compose prepare")

_SCENARIO = Path("/scenario")
_MARKET = Path("/market")
_OWN = Path("/own")
_DONE = Path("/state/done")
_HANDOUT = "DPOS_HANDOUT_"
_NEXT_STEPS = """
The market has run, and its MVNO is still selling.
  The report  results/report.html
  The page    http://127.0.0.1:{page_port}/
  To rent     docker compose run --rm tenant rent newcomer.toml
  To stop     Ctrl-C, or docker compose stop
  To delete   docker compose down --volumes
If you named overlays with -f, name them in these commands too."""

Seed = Annotated[int, typer.Option(envvar="DPOS_SEED", min=0)]
Window = Annotated[int, typer.Option(envvar="DPOS_WINDOW", min=1, max=MAX_WINDOW)]
PagePort = Annotated[str, typer.Option(envvar="DPOS_PAGE_PORT")]


@app.command()
def prepare(
    tenants: Annotated[int | None, typer.Option(envvar="DPOS_TENANTS")] = None,
    seed: Seed = 0,
    pricing: Annotated[str | None, typer.Option(envvar="DPOS_PRICING")] = None,
    window: Window = 1,
    files: Annotated[str | None, typer.Option(envvar="DPOS_FILES")] = None,
) -> None:
    """Draw the scenario or copy the user's, and hand the MVNO the market file alone."""
    with TemporaryDirectory() as scratch:
        fresh = Path(scratch)
        if files and tenants:
            raise InputError("DPOS_FILES brings its own tenants; unset DPOS_TENANTS")
        if files:
            _copy_own_files(fresh, files)
        else:
            api.generate(fresh, tenants=tenants, seed=seed)
        scenario = _scenario(fresh, pricing)
        if scenario.market.slot_ms:
            raise InputError("a timed run sets its MVNO's clock, so use `dpos-market run` for it")
        digest = hashlib.sha256(
            repr([(t.name, t.value, t.demand) for t in scenario.tenants]).encode()
        )
        terms = tomli_w.dumps(market_to_data(scenario.market))
        digest.update(terms.encode())
        settings = (
            f"{len(scenario.tenants)} tenants, seed {seed}, {scenario.market.pricing} pricing, "
            f"a window of {window} and files that hash to {digest.hexdigest()[:8]}"
        )
        kept = _MARKET / "settings"
        if not kept.exists():
            # A ledger from before the settings were kept is checked by the MVNO, against its terms.
            shutil.copytree(fresh, _SCENARIO, dirs_exist_ok=True)
            for folder in (_SCENARIO, _MARKET):
                write_file(folder / "market.toml", terms)
            write_file(kept, settings)
        elif kept.read_text("utf-8") != settings:
            before = kept.read_text("utf-8")
            raise DposError(
                f"the ledger is of a market with {before}, and this one has {settings}. Go back to "
                "those settings, or delete that market with `docker compose down --volumes`"
            )
    print(f"The market has {settings}.")


@app.command()
def certify() -> None:
    """Keep the authority. The holder named in DPOS_HANDOUT_n finds its own in /handouts/n."""
    from mvno_server.admin.certificates import LOCAL_HOSTS, Authority

    authority = Authority(Path("/authority"), create=True)
    authority.issue(Path("/mvno-tls"), "mvno", [*LOCAL_HOSTS, "mvno", "standby"])
    for variable, holder in os.environ.items():
        if variable.startswith(_HANDOUT):
            authority.issue(Path("/handouts", variable.removeprefix(_HANDOUT)), holder)
    for tenant in _scenario(_SCENARIO).tenants:
        authority.issue(Path("/market-tls", file_name(tenant.name)), identity_of(tenant.name))


@app.command()
def trade(seed: Seed = 0, window: Window = 1, page_port: PagePort = "8050") -> None:
    """Run the tenants, once for each ledger."""
    if _DONE.exists():
        print("This ledger's tenants have had their turns, so the report stays as it is.")
    else:
        _run_tenants(seed, window)
        write_file(_DONE, "")
    next_steps(page_port)


@app.command()
def next_steps(page_port: PagePort = "8050") -> None:
    """Say where the report and the page are, how to rent, and how to stop."""
    print(_NEXT_STEPS.format(page_port=page_port))


def _run_tenants(seed: int, window: int) -> None:
    certificates = os.environ.get("DPOS_CERTIFICATES")
    result = api.run(
        _scenario(_SCENARIO),
        out="/results",
        seed=seed,
        at_once=min(window, 16),
        mvno=os.environ["DPOS_MVNO"],
        state=_DONE.parent,
        tls=bool(certificates),
        certificates=certificates,
    )
    print(result, flush=True)
    failure = failure_of(result)
    if failure:
        raise DposError(f"{failure} (results/report.html has what was measured)")


def _scenario(folder: Path, pricing: str | None = None) -> api.Scenario:
    tenants = folder / "tenants" if (folder / "tenants").is_dir() else folder / "tenants.csv"
    return api.load_scenario(folder / "market.toml", tenants, pricing=pricing)


def _copy_own_files(into: Path, shown: str) -> None:
    found = [name for name in ("tenants.csv", "tenants") if (_OWN / name).exists()]
    if not found or not (_OWN / "market.toml").exists():
        raise InputError(f"{shown} must hold market.toml, and tenants.csv or a folder tenants")
    for name in ("market.toml", found[-1]):
        if (_OWN / name).is_dir():
            wallets = shutil.ignore_patterns("*.slices.json*")
            shutil.copytree(_OWN / name, into / name, ignore=wallets, copy_function=shutil.copyfile)
        else:
            shutil.copyfile(_OWN / name, into / name)


if __name__ == "__main__":
    run_app(app)
