"""What the Compose files must hold, as far as it shows without a container."""

import subprocess
from itertools import combinations

import pytest
import yaml

from tests.support.commands import ROOT
from tests.support.compose import file_options, newest_compose

OVERLAYS = sorted(file.stem for file in ROOT.glob("compose/*.yml") if file.stem != "program")
FILES = [ROOT / "docker-compose.yml", *(ROOT / f"compose/{name}.yml" for name in OVERLAYS)]
COMBINATIONS = [some for size in range(len(OVERLAYS) + 1) for some in combinations(OVERLAYS, size)]


def orders_of(overlays):
    """Forwards and backwards, which puts each pair in both of its orders."""
    return dict.fromkeys([overlays, overlays[::-1]])


def config(overlays):
    command = [*newest_compose(), *file_options(overlays), "config"]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def services_of(overlays):
    """The services that `up` starts, as Compose merges them."""
    done = config(overlays)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    for service in services.values():
        service["volumes"] = sorted(map(str, service.get("volumes", ())))
    return {
        name: service
        for name, service in services.items()
        if service.get("scale") != 0 and "profiles" not in service
    }


@pytest.mark.slow
@pytest.mark.parametrize("overlays", COMBINATIONS, ids="+".join)
def test_overlays_combine_in_any_order(overlays):
    if "tenants" in overlays and "tls" not in overlays:
        refused = config(overlays)
        assert refused.returncode != 0 and "certs" in refused.stderr
        return
    services, *other_orders = map(services_of, orders_of(overlays))
    assert all(other == services for other in other_orders)

    mvnos = [one for one in services.values() if "serve" in str(one.get("command"))]
    assert len(mvnos) == (2 if "postgres" in overlays else 1)
    for mvno in mvnos:
        assert ("--tls" in mvno["command"]) == ("tls" in overlays)
        assert ("--insecure" in mvno["command"]) == ("tls" not in overlays)
        assert ("postgresql:" in mvno["environment"]["DPOS_LEDGER"]) == ("postgres" in overlays)

    ours = {name: one for name, one in services.items() if name != "postgres"}
    assert [name for name, one in ours.items() if "build" in one] == ["scenario"]
    assert len({one["image"] for one in ours.values()}) == 1
    for name, one in ours.items():
        assert one["read_only"] and one["cap_drop"] == ["ALL"], name
        assert one["security_opt"] == ["no-new-privileges:true"], name


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_every_volume_has_a_service_outside_any_profile(file):
    base, overlay = (yaml.safe_load(one.read_text()) for one in (FILES[0], file))
    mounted = {
        mount.partition(":")[0]
        for name, service in overlay["services"].items()
        if "profiles" not in service | base["services"].get(name, {})
        for mount in service.get("volumes", ())
    }
    assert overlay.get("volumes", {}).keys() <= mounted


def test_postgres_keeps_its_data_on_the_volume_and_restarts():
    service = yaml.safe_load((ROOT / "compose/postgres.yml").read_text())["services"]["postgres"]
    assert service["volumes"] == [f"database:{service['environment']['PGDATA']}"]
    assert "restart" in service
