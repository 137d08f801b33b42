"""What the driver kubernetes works out, and refuses, with no cluster."""

import socket
from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpos.errors import InputError
from mvno_server.provision.config import ClusterResource, read_config
from mvno_server.provision.driver import Wanted
from mvno_server.provision.kubernetes.amounts import (
    allowance_for,
    check_resources,
    excess,
    mistyped_devices,
    written,
)
from mvno_server.provision.kubernetes.driver import KubernetesDriver
from mvno_server.provision.kubernetes.pods import Pod, beyond_quota, quantities
from tests.support.commands import EXAMPLES
from tests.support.kubernetes import ledger_of, write_kubeconfig
from tests.support.markets import market

EXAMPLE = (EXAMPLES / "kubernetes" / "provision.toml").read_text()


def allowance(demands, **resource):
    """For slices whose ids are their places in `demands`."""
    slices = [
        SimpleNamespace(sale=SimpleNamespace(slice_id=n), names=["Sold"], demand=[Decimal(demand)])
        for n, demand in enumerate(demands)
    ]
    wanted = [Wanted(one, "acme", ()) for one in slices]
    return allowance_for(wanted, {"sold": ClusterResource(**resource)})


def driver(folder, text=EXAMPLE):
    file = folder / "provision.toml"
    file.write_text(text)
    return KubernetesDriver(read_config(file).kubernetes, file, ledger_of(market()))


@given(
    st.lists(st.decimals(0, 1000, places=12), max_size=5),
    st.sampled_from(
        [("cpu", "1", 1, "0.001"), ("cpu", "m", "0.001", "0.001"), ("memory", "Gi", 2**30, 1)]
    ),
)
def test_a_quota_is_the_sum_rounded_down_and_reads_back_the_same(demands, kind):
    name, unit, size, step = kind
    hard = allowance(demands, name=name, unit=unit).hard
    assert hard.keys() == {f"requests.{name}", f"limits.{name}"}
    for amount in hard.values():
        assert 0 <= sum(demands) * Decimal(size) - amount < Decimal(step)
    assert quantities({key: written(key, amount) for key, amount in hard.items()}) == hard


@pytest.mark.parametrize(
    ("name", "demands", "amount", "not_providable"),
    [
        ("nvidia.com/gpu", ["0.5"], 0, [0]),
        ("nvidia.com/gpu", ["0.5", "1.5"], 2, []),
        ("nvidia.com/gpu", ["0.5", "0.5", "0.5", "2"], 3, [2]),
        ("cpu", ["0.0009", "0"], 0, [0]),
    ],
)
def test_what_makes_no_whole_step_is_not_providable(name, demands, amount, not_providable):
    allowed = allowance(demands, name=name)
    assert allowed.hard[f"requests.{name}"] == amount
    assert list(allowed.not_providable) == not_providable


@pytest.mark.parametrize(
    ("name", "sold_in", "wrong", "right"),
    [("memory", "GiB", "G", "Gi"), ("storage", "TB", "Gi", "T"), ("cpu", "millicores", None, "m")],
)
def test_a_unit_that_contradicts_the_markets_is_refused(name, sold_in, wrong, right):
    terms = market()
    terms = replace(terms, resources=(replace(terms.resources[0], unit=sold_in),))
    check_resources({"cpu": ClusterResource(name=name, unit=right)}, terms)
    with pytest.raises(InputError, match=f'in {sold_in}, so write unit = "{right}"'):
        check_resources({"cpu": ClusterResource(name=name, unit=wrong)}, terms)


def test_a_reason_says_what_was_bought_and_what_was_given():
    assert allowance(["2", "1.5"], name="nvidia.com/gpu").not_providable == {
        1: "it bought 1.5 sold, and its tenant gets 3 of 3.5: "
        "Kubernetes gives nvidia.com/gpu only in whole numbers"
    }


@pytest.mark.parametrize(
    ("unit", "used", "hard", "said"),
    [
        ("G", "80G", "50G", "80G of 50G"),
        ("Gi", "2560Mi", "0", "2.5Gi of 0"),
        ("G", "1000000001", "1G", "1.001G of 1G"),
    ],
)
def test_amounts_are_told_in_the_markets_units(unit, used, hard, said):
    key, resources = "requests.storage", {"disk": ClusterResource(name="storage", unit=unit)}
    limits = quantities({key: hard})
    assert excess(quantities({key: used}), limits, resources) == f"{key} {said}"
    assert written(key, limits[key]) == hard


def test_a_device_that_is_nearly_a_common_one_gets_a_warning():
    for name in ("nvidia.com/gpus", "nvidai.com/gpu", "nvidia.com/GPU", "nvidia.io/gpu"):
        (warning,) = mistyped_devices({"gpu": ClusterResource(name=name)})
        assert "did you mean 'nvidia.com/gpu'" in warning
    for name in ("cpu", "nvidia.com/gpu", "amd.com/gpu", "nvidia.com/mig-1g.5gb", "lab.org/fpga"):
        assert mistyped_devices({"gpu": ClusterResource(name=name)}) == []


def test_terms_that_lose_a_resource_are_noticed_at_the_start_and_later(tmp_path):
    write_kubeconfig(tmp_path / "provisioner.yaml", "127.0.0.1:0", "unused")
    (file := tmp_path / "provision.toml").write_text(EXAMPLE)
    ledger = ledger_of(market())
    with closing(KubernetesDriver(read_config(file).kubernetes, file, ledger)) as opened:
        renamed = replace(market().resources[0], name="cores")
        ledger.state.market = replace(market(), resources=(renamed,))
        with pytest.raises(InputError, match="unknown resource 'cpu'"):
            opened.check(to_remove=False)
        with pytest.raises(InputError, match="unknown resource 'cpu'"):
            opened.mend([], wait=False)


def pods_using(rows):
    return [Pod(str(n), "", {"a": Decimal(a), "b": Decimal(b)}) for n, (a, b) in enumerate(rows)]


def test_the_newest_pods_go_unless_a_larger_one_leaves_them_room():
    hard = {"a": Decimal(2), "b": Decimal(0)}
    for cores, evicted in (([1, 1, 1, 1], "01"), ([1, 4, 1], "1"), ([1, 1, 4, 1], "02")):
        pods = pods_using((n, 0) for n in cores)
        assert "".join(pod.name for pod in beyond_quota(pods, hard)) == evicted


PAIRS = st.tuples(st.integers(0, 6), st.integers(0, 6))


@given(st.lists(PAIRS, max_size=8), PAIRS)
def test_the_pods_that_stay_fit_and_no_other_would(rows, limits):
    pods, hard = pods_using(rows), dict(zip("ab", map(Decimal, limits), strict=True))

    def fit(some):
        return all(sum(pod.usage[key] for pod in some) <= hard[key] for key in hard)

    evicted = beyond_quota(pods, hard)
    staying = [pod for pod in pods if pod not in evicted]
    assert fit(staying)
    assert not any(fit([*staying, pod]) for pod in evicted)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"team-acme"', '"../acme"', "is no namespace's name"),
        ('"team-acme"', '"one"\nother = "one"', "given to two tenants"),
        ('name = "cpu"', 'name = "gpu"', "has no resource 'gpu'"),
        ('name = "cpu"', 'name = "requests.nvidia.com/gpu"', "has no resource"),
        ('name = "cpu"', 'name = "memory"', "memory needs a unit"),
        ('name = "cpu"', 'name = "memory", unit = "GiB"', "did you mean 'Gi'"),
        ("cpu = {", 'ram = { name = "cpu" }\ncpu = {', "are both cpu"),
        ("kubeconfig =", 'evict = "no"\nkubeconfig =', "kubernetes.evict"),
        ("provisioner.yaml", "missing.yaml", "missing.yaml not found"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        driver(tmp_path, EXAMPLE.replace(old, new))


@pytest.mark.parametrize("text", ['token: "s3cret', "token: s3cret: x", "s3cret", ""])
def test_a_broken_kubeconfig_is_not_quoted(tmp_path, text):
    (tmp_path / "provisioner.yaml").write_text(text)
    with pytest.raises(InputError, match="must be YAML") as raised:
        driver(tmp_path)
    assert "s3cret" not in str(raised.value)


def test_an_api_server_that_is_down_is_named_even_with_no_slice(tmp_path, monkeypatch):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{not_listening.getsockname()[1]}"
        kubeconfig = write_kubeconfig(tmp_path / "usual.yaml", f"me:s3cret@{address}", "s3cret")
        monkeypatch.setenv("KUBECONFIG", str(kubeconfig))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        with closing(driver(tmp_path, EXAMPLE.replace("kubeconfig =", "#"))) as opened:
            (error,) = opened.mend([], wait=True).errors
    assert error.startswith(f"cannot reach the Kubernetes API server at {address}: ")
    assert "s3cret" not in error
