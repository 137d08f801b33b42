"""The steps that the Compose files run, each set by the environment.

docs/how-to/compose.md lists them.
"""

import hashlib
import os
import shutil
import time
from pathlib import Path
from socket import gethostname
from tempfile import TemporaryDirectory
from typing import Annotated, NoReturn

import tomli_w
import typer

from dpos.errors import DposError, InputError
from dpos.files.market_file import market_to_data, read_market
from dpos.files.output import write_file
from dpos.market import MAX_WINDOW
from dpos.names import file_name
from dpos.plumbing.address import Address
from dpos.plumbing.command import new_app, run_app
from orchestrator import api
from orchestrator.api.checks import with_pricing
from orchestrator.api.results import failure_of
from orchestrator.live.listening import host_to_dial
from orchestrator.live.setup import identity_of

app = new_app(__doc__, "python -m orchestrator.compose prepare")

_SCENARIO = Path("/scenario")
_MARKET = Path("/market")
_OWN = Path("/own")
_DONE = Path("/state/done")
_HANDOUT = "DPOS_HANDOUT_"
_SCHEDULER = "tcp://scheduler:8786"
_WORKERS_SECONDS = 120
_AFTER_A_CROWD = """
The market has run, and its MVNO is still selling.
  The report  results/report.html"""
_WITH_NO_CROWD = """
The market is open, with no crowd."""
_NEXT_STEPS = """\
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
        if _tenants_in(fresh):
            scenario = _scenario(fresh, pricing)
            market, crowd = scenario.market, scenario.tenants
        else:
            market, crowd = with_pricing(read_market(fresh / "market.toml"), pricing), ()
        if market.slot_ms and crowd:
            raise InputError(
                "a timed run sets its MVNO's clock, so use `dpos-market run` for it. "
                "To serve this market with no crowd, leave only market.toml in the folder"
            )
        digest = hashlib.sha256(repr([(t.name, t.value, t.demand) for t in crowd]).encode())
        terms = tomli_w.dumps(market_to_data(market))
        digest.update(terms.encode())
        settings = (
            f"{len(crowd)} tenants, seed {seed}, {market.pricing} pricing, "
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
    crowd = _scenario(_SCENARIO).tenants if _tenants_in(_SCENARIO) else ()
    for tenant in crowd:
        authority.issue(Path("/market-tls", file_name(tenant.name)), identity_of(tenant.name))


@app.command()
def schedule() -> None:
    """Be the Dask scheduler."""
    _become_dask("scheduler", "--host", "scheduler")


@app.command()
def work() -> None:
    """Be a Dask worker that listens on the scheduler's network alone."""
    deadline = time.monotonic() + _WORKERS_SECONDS
    while True:
        try:
            host = host_to_dial(Address("0.0.0.0", 0), ["scheduler"])
        except InputError:
            # The name is unknown until the scheduler's container has started.
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
        else:
            _become_dask(
                "worker", _SCHEDULER, "--host", host, "--name", gethostname(), "--no-nanny"
            )


@app.command()
def trade(
    seed: Seed = 0,
    window: Window = 1,
    page_port: PagePort = "8050",
    workers: Annotated[int | None, typer.Option(envvar="DPOS_WORKERS", min=1)] = None,
) -> None:
    """Run the tenants, once for each ledger."""
    if _DONE.exists():
        print("This ledger's tenants have had their turns, so the report stays as it is.")
    elif _tenants_in(_SCENARIO):
        _run_tenants(seed, window, workers)
        write_file(_DONE, "")
    next_steps(page_port)


@app.command()
def next_steps(page_port: PagePort = "8050") -> None:
    """Say where the report and the page are, how to rent, and how to stop."""
    print(_AFTER_A_CROWD if _tenants_in(_SCENARIO) else _WITH_NO_CROWD)
    print(_NEXT_STEPS.format(page_port=page_port))


def _become_dask(*arguments: str) -> NoReturn:
    _require_dask()
    os.execvp("dask", ["dask", *arguments, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"])


def _require_dask() -> None:
    if not shutil.which("dask"):
        raise DposError("the image was built without Dask; add --build to `docker compose up`")


def _wait_for_workers(workers: int) -> None:
    _require_dask()
    from distributed import Client

    try:
        with Client(_SCHEDULER, timeout=_WORKERS_SECONDS, set_as_default=False) as client:
            client.wait_for_workers(workers, _WORKERS_SECONDS)
    except OSError as error:
        raise DposError(f"{error}; see `docker compose logs scheduler worker`") from None


def _run_tenants(seed: int, window: int, workers: int | None) -> None:
    if workers:
        _wait_for_workers(workers)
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
        scheduler=_SCHEDULER if workers else None,
    )
    print(result, flush=True)
    failure = failure_of(result)
    if failure:
        raise DposError(f"{failure} (results/report.html has what was measured)")


def _tenants_in(folder: Path) -> str | None:
    """The name of its folder or table of tenants, if it has one."""
    return next((name for name in ("tenants", "tenants.csv") if (folder / name).exists()), None)


def _scenario(folder: Path, pricing: str | None = None) -> api.Scenario:
    tenants = folder / str(_tenants_in(folder))
    return api.load_scenario(folder / "market.toml", tenants, pricing=pricing)


def _copy_own_files(into: Path, shown: str) -> None:
    if not (_OWN / "market.toml").exists():
        raise InputError(
            f"{shown} must hold market.toml, and for a crowd tenants.csv or a folder tenants"
        )
    for name in filter(None, ("market.toml", _tenants_in(_OWN))):
        if (_OWN / name).is_dir():
            wallets = shutil.ignore_patterns("*.slices.json*")
            shutil.copytree(_OWN / name, into / name, ignore=wallets, copy_function=shutil.copyfile)
        else:
            shutil.copyfile(_OWN / name, into / name)


if __name__ == "__main__":
    run_app(app)
