"""The driver kubernetes, against a real control plane, with the example's RBAC and no more."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest
import tomli_w

from dpos.errors import InputError
from dpos.files.market_file import read_market
from dpos.market import Market, Resource
from mvno_server.provision import loop
from mvno_server.provision.config import read_config
from mvno_server.provision.kubernetes.driver import KubernetesDriver
from mvno_server.provision.kubernetes.pods import quantities
from mvno_server.watch.board import Board
from tenant_client import Mvno, Tenant, Wallet
from tests.support.commands import BIN, EXAMPLES, ROOT, command, run_json, wait_until
from tests.support.kubernetes import ledger_of, own_control_plane, write_kubeconfig
from tests.support.markets import TEMPLATE

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("kubernetes")]

GPU = "nvidia.com/gpu"
RESOURCES = {
    "cpu": {"name": "cpu"},
    "ram": {"name": "memory", "unit": "Gi"},
    "disk": {"name": "storage", "unit": "G"},
    "gpu": {"name": GPU},
}
FIGURES = [Decimal(n) for n in (10_000, 1, 2, 12)]
MARKET = Market(tuple(Resource(name, *FIGURES) for name in RESOURCES))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with own_control_plane(tmp_path_factory.mktemp("kubernetes")) as control_plane:
        yield control_plane


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


class Namespace:
    """A new one, as its tenant and the cluster's administrator see it."""

    def __init__(self, cluster, roles=("provide",)):
        self.cluster, self.name = cluster, f"team-{os.urandom(4).hex()}"
        self.path = f"/api/v1/namespaces/{self.name}"
        self.quota = f"{self.path}/resourcequotas/dpos-market"
        cluster.add_namespace(self.name, roles)
        cluster.wait_for_account(self.name)

    def enforced(self):
        return self.cluster.admin.get(self.quota).json().get("status", {})

    def hard(self):
        status = self.enforced()
        return status.get("hard", {}) if isinstance(status, dict) else {}

    def admits(self, **limits):
        answer = self.cluster.admin.post(f"{self.path}/pods?dryRun=All", json=pod("try", **limits))
        assert answer.is_success or "quota" in answer.text, answer.text
        return answer.is_success

    def holds_cpu_to(self, cores):
        return not self.admits(cpu=cores + 0.001) and (cores == 0 or self.admits(cpu=cores))

    def add(self, body):
        wait_until(lambda: self.cluster.admin.post(f"{self.path}/pods", json=body).is_success)

    def pods(self):
        found = [
            one["metadata"] for one in self.cluster.admin.get(f"{self.path}/pods").json()["items"]
        ]
        return {one["name"] for one in found if "deletionTimestamp" not in one}


def container(name, cpu=0, memory="0", gpu=0, **more):
    limits = {"cpu": f"{cpu:.3f}", "memory": memory, GPU: str(gpu)}
    return {"name": name, "image": "none", "resources": {"limits": limits}, **more}


def pod(name, spec=(), **limits):
    containers = [container("main", **limits)]
    return {"metadata": {"name": name}, "spec": {"containers": containers, **dict(spec)}}


def buyer(name="vision", start=None, duration=None, **demand):
    return Tenant(name, 1e12, demand, TEMPLATE, start=start, duration=duration)


@pytest.fixture
def configure(cluster, tmp_path):
    """Writes a provisioner's file."""

    def write(namespaces, evict=False, token=None, **tables):
        kubeconfig = tmp_path / "provisioner.yaml"
        write_kubeconfig(kubeconfig, cluster.address, token or cluster.token, cluster.authority)
        settings = {"kubeconfig": kubeconfig.name, "evict": evict}
        settings |= {"namespaces": namespaces, "resources": RESOURCES}
        file = tmp_path / "provision.toml"
        file.write_text(tomli_w.dumps({"kubernetes": settings, **tables}))
        return file

    return write


def provision(file, server, *options):
    report = ("--report", file.with_name("report.json"))
    return "dpos-mvno", "provision", file, "--ledger", server.ledger, *report, *options


def once(file, server, remove=False):
    """In this process. Returns the report, the failures and the log."""
    log = []

    def write(event, **fields):
        log.append((event, fields))

    said, failures = loop.provision(file, server.ledger, write, None, once=True, remove=remove)
    return said, failures, log


def report(file):
    path = file.with_name("report.json")
    return json.loads(path.read_text()) if path.exists() else {"provided": [], "warnings": []}


def page(file, server):
    with Board(server.ledger) as board:
        return board.html(file.with_name("report.json"))


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def test_the_docs_commands_set_it_up(cluster, serve, tmp_path):
    """They run as they stand, but for the server, which the test starts on a free port."""
    server = serve(terms=read_market(EXAMPLES / "market.toml"), ledger=str(tmp_path / "market.db"))
    text = (ROOT / "docs/how-to/kubernetes.md").read_text("utf-8")
    script = "".join(re.findall(r"^```console\n(.*?)^```", text, re.M | re.S))
    script = re.sub(r"dpos-mvno serve .*&", "", script)
    shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("*.json"))
    environment = os.environ | {
        "PATH": f"{BIN}:{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "KUBECONFIG": str(cluster.admin_kubeconfig),
        "DPOS_MVNO": server.address,
    }
    earlier = len(cluster.requests())
    said = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, text=True
    )
    assert re.search(r"^```text\n(.*?)^```", text, re.M | re.S)[1] in said
    assert "patch" in cluster.requests()[earlier:], "as the service account"


def test_a_namespace_is_held_to_the_sum_of_its_slices(cluster, configure, serve):
    vision, idle, unlisted = Namespace(cluster), Namespace(cluster), Namespace(cluster)
    theirs = {"metadata": {"name": "theirs"}, "spec": {"hard": {"secrets": "3"}}}
    cluster.create(f"{vision.path}/resourcequotas", theirs)
    cluster.create(
        f"{unlisted.path}/resourcequotas", theirs | {"metadata": {"name": "dpos-market"}}
    )
    server, file = serve(terms=MARKET), configure({"vision": vision.name, "Idle": idle.name})
    with Mvno(server.address) as mvno:
        whole = mvno.rent(buyer(cpu=1.5, ram=2, disk=10, gpu=1), Wallet()).slice_id
        half = mvno.rent(buyer(cpu=0.5009, ram=0.5, gpu=0.5), Wallet()).slice_id
        stranger = mvno.rent(buyer("idle", cpu=1), Wallet()).slice_id

    said = run_json(*provision(file, server, "--once"), code=1)
    assert said["provided"] == [whole]
    assert said["not_provided"] == {
        half: "it bought 0.5 gpu, and its tenant gets 1 of 1.5: "
        f"Kubernetes gives {GPU} only in whole numbers",
        stranger: "[kubernetes.namespaces] does not list idle",
    }
    assert "lists 'Idle', but the tenant is 'idle'" in said["warnings"][0]
    assert vision.admits(cpu=2, memory="2560Mi", gpu=1)
    for too_much in ({"cpu": 2.001}, {"memory": "2561Mi"}, {"gpu": 2}):
        assert not vision.admits(**too_much)
    bursting = pod("bursts", cpu=3)
    bursting["spec"]["containers"][0]["resources"]["requests"] = {"cpu": "1"}
    assert cluster.admin.post(f"{vision.path}/pods", json=bursting).status_code == 403
    for size, code in (("10001M", 403), ("10G", 201)):
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": size}}}
        claim = {"metadata": {"name": "data"}, "spec": spec}
        answer = cluster.admin.post(f"{vision.path}/persistentvolumeclaims", json=claim)
        assert answer.status_code == code
    assert idle.holds_cpu_to(0)

    vision.add(pod("stays", cpu=1))
    file = configure({"vision": vision.name}, evict=True)
    file.write_text(file.read_text().replace("disk", "renamed"))
    (warning,) = once(file, server, remove=True)[0]["warnings"]
    assert f"quota remains in {idle.name}, which the file does not list" in warning
    left = cluster.admin.get(f"{vision.path}/resourcequotas").json()["items"]
    assert [quota["metadata"]["name"] for quota in left] == ["theirs"]
    assert vision.pods() == {"stays"}
    assert idle.holds_cpu_to(0)
    assert cluster.admin.get(unlisted.quota).json()["spec"] == theirs["spec"]


def test_the_quota_follows_a_start_a_change_a_release_and_an_expiry(
    cluster, configure, serve, background
):
    """With `-s`, it prints how long each took."""
    space, server = Namespace(cluster), serve(terms=replace(MARKET, slot_seconds=Decimal(1)))
    background(*command(*provision(configure({"vision": space.name}), server)))
    wait_until(space.hard)

    def takes_effect(step, cores, since):
        wait_until(lambda: space.holds_cpu_to(cores))
        print(f"{step}: {time.time() - since:.2f} s")
        assert time.time() >= since

    def seconds(moment):
        return datetime.fromisoformat(str(moment)).timestamp()

    with Mvno(server.address) as mvno:
        wallet = Wallet()
        booked = mvno.rent(buyer(cpu=2, start="+2s", duration=600), wallet)
        takes_effect("start", 2, seconds(booked.starts_at))
        mvno.change(buyer(cpu=3), wallet)
        takes_effect("change", 3, time.time())
        mvno.release(wallet)
        takes_effect("release", 0, time.time())
        brief = mvno.rent(buyer(cpu=1, duration=5), Wallet())
        takes_effect("sale", 1, time.time())
        takes_effect("expiry", 0, seconds(brief.expires_at))


def test_it_puts_things_right_after_a_kill_or_an_edit_by_hand(
    cluster, configure, serve, background
):
    space, server, wallet = Namespace(cluster), serve(terms=MARKET), Wallet()
    words = command(*provision(configure({"vision": space.name}), server))
    with Mvno(server.address) as mvno:
        mvno.rent(buyer(cpu=2), wallet)
        killed = background(*words)
        wait_until(lambda: space.holds_cpu_to(2))
        killed.kill()
        killed.wait()
        mvno.change(buyer(cpu=4), wallet)
    right = {"hard": space.hard() | {"requests.cpu": "4", "limits.cpu": "4"}}
    cluster.admin.delete(space.quota).raise_for_status()
    scoped = {"hard": {"requests.cpu": "4"}, "scopes": ["Terminating"]}
    cluster.create(
        f"{space.path}/resourcequotas", {"metadata": {"name": "dpos-market"}, "spec": scoped}
    )

    def is_right():
        spec = cluster.admin.get(space.quota).json().get("spec")
        return spec == right and space.holds_cpu_to(4)

    background(*words)
    wait_until(is_right)
    cluster.admin.delete(space.quota).raise_for_status()
    wait_until(is_right)
    some_pods = {"matchExpressions": [{"scopeName": "PriorityClass", "operator": "Exists"}]}
    for edit in (
        {"hard": {"limits.cpu": "1e40", "requests.memory": None, "pods": "0"}},
        {"hard": {"requests.storage": None}, "scopeSelector": some_pods},
    ):
        cluster.patch(space.quota, {"metadata": {"labels": None}, "spec": edit})
        wait_until(is_right)


def test_pods_that_outlive_a_slice_are_reported_and_evicted_only_if_asked(
    cluster, configure, serve, background
):
    space, server, wallet = Namespace(cluster), serve(terms=MARKET), Wallet()
    file = configure({"vision": space.name})
    with Mvno(server.address) as mvno:
        mvno.rent(buyer(cpu=10, ram=1), wallet)
        once(file, server)
        space.add(pod("oldest", cpu=1))
        space.add(pod("older", cpu=2))
        # It counts for 3: its sidecar, and the init container that runs beside that.
        first = [container("side", cpu=1, restartPolicy="Always"), container("init", cpu=2)]
        space.add(pod("newer", {"initContainers": first}, cpu=0.5))
        # On a node that is not there, it never finishes shutting down.
        space.add(pod("newest", {"nodeName": "absent"}, cpu=2))
        space.add(pod("needs-no-cpu", memory="1Gi"))
        mvno.change(buyer(cpu=4, ram=1), wallet)
    everyone = space.pods()

    (warning,) = run_json(*provision(file, server, "--once"))["warnings"]
    assert "requests.cpu 8 of 4. Pods that do not fit: newest, newer." in warning
    assert warning in page(file, server)
    assert space.pods() == everyone

    file = configure({"vision": space.name}, evict=True)
    unread = ledger_of(MARKET, report(file)["market_id"], problem="it is locked")
    with closing(KubernetesDriver(read_config(file).kubernetes, file, unread)) as d:
        cluster.bind(space.name, "evict")
        assert "Pods that do not fit" in d.mend([], wait=True).warnings[0]
    assert space.pods() == everyone, "with the ledger unread"

    cluster.patch(f"{space.path}/pods/newer/status", {"status": {"phase": "Running"}})
    budgets = f"/apis/policy/v1/namespaces/{space.name}/poddisruptionbudgets"
    budget = {"metadata": {"name": "all"}, "spec": {"maxUnavailable": 0, "selector": {}}}
    cluster.create(budgets, budget)
    background(*command(*provision(file, server)))
    wait_until(lambda: "disruption budget" in str(report(file)["warnings"]))
    assert space.pods() == everyone - {"newest"}
    cluster.admin.delete(f"{budgets}/all").raise_for_status()
    wait_until(lambda: str(report(file)["warnings"]).count("Evicted") == 2)
    wait_until(lambda: quantities(space.enforced()["used"])["requests.cpu"] == 5)
    wait_until(lambda: "requests.cpu 5 of 4" in str(report(file)["warnings"]))
    assert space.pods() == {"oldest", "older", "needs-no-cpu"}
    assert f"Evicted {space.name}/newest at" in page(file, server)


def test_a_wrong_name_in_the_file_evicts_nothing(cluster, configure, serve):
    space, other = (Namespace(cluster, roles=("provide", "evict")) for _ in range(2))
    server = serve(terms=MARKET)
    with Mvno(server.address) as mvno:
        mvno.rent(buyer(cpu=2), Wallet())
    other.add(pod("theirs", cpu=3))
    once(configure({"vision": space.name}), server)
    space.add(pod("paid-for", cpu=2))

    _, failures, _ = once(configure({"Vision": space.name}, evict=True), server)
    assert "belongs to the tenant 'vision', but the file gives" in failures[-1]
    assert space.hard()["limits.cpu"] == "2"

    cluster.admin.delete(space.quota).raise_for_status()
    for name, why in (
        ("vison", "the file may mean 'vision' where it says 'vison'"),
        ("camera", "this quota has never held a slice of 'camera'"),
    ):
        said, _, _ = once(configure({name: space.name}, evict=True), server)
        assert f"No pod is evicted, since {why}." in said["warnings"][0]
    assert once(configure({"vision": space.name}, evict=True), server)[1] == []

    made = cluster.admin.get(f"{other.path}/pods/theirs").json()["metadata"]["creationTimestamp"]
    wait_until(lambda: time.time() > datetime.fromisoformat(made).timestamp() + 1)
    said, _, _ = once(configure({"vision": other.name}, evict=True), server)
    assert "older than the quota, and so never evicted: theirs." in said["warnings"][0]
    assert (space.pods(), other.pods()) == ({"paid-for"}, {"theirs"})


def test_another_markets_ledger_is_refused_until_the_quotas_are_removed(
    cluster, configure, serve, tmp_path
):
    space, new = Namespace(cluster, roles=("provide", "evict")), Namespace(cluster)
    server, wrong = serve(terms=MARKET), serve(terms=MARKET, ledger=str(tmp_path / "wrong.db"))
    with Mvno(server.address) as mvno:
        sold = mvno.rent(buyer(cpu=2), Wallet()).slice_id
    shutil.copy(EXAMPLES / "provide.py", tmp_path)
    program = {"program": [sys.executable, "provide.py"]}
    ours = once(configure({"vision": space.name}, command=program), server)[0]["market_id"]
    space.add(pod("paid-for", cpu=2))

    file = configure({"new": new.name, "vision": space.name}, evict=True, command=program)
    for remove in (False, True):
        with pytest.raises(InputError, match=f"belongs to the market {ours}") as refusal:
            once(file, wrong, remove)
    # As when the ledger is replaced under a running provisioner.
    with closing(KubernetesDriver(read_config(file).kubernetes, file, ledger_of(MARKET))) as d:
        assert f"belongs to the market {ours}" in d.mend([], wait=True).errors[0]
        assert f"belongs to the market {ours}" in d.remove().errors[0]
    assert (space.hard()["limits.cpu"], space.pods(), new.hard()) == ("2", {"paid-for"}, {})
    assert (tmp_path / "provided" / f"{sold}.json").exists()

    cluster.kubectl(*str(refusal.value).partition("kubectl ")[2].split())
    assert once(file, wrong)[1] == []
    assert (space.hard()["limits.cpu"], space.pods()) == ("0", {"paid-for"})

    with Mvno(server.address) as mvno:
        mvno.rent(buyer(cpu=1), Wallet())
    _, failures, log = once(configure({"vision": space.name}, token="wrong"), server)
    assert str(failures).count("does not accept") == str(log).count("does not accept") == 1


def test_a_slice_is_not_provided_until_its_quota_is_enforced(cluster, configure, serve, background):
    space, server = Namespace(cluster), serve(terms=MARKET)
    file = configure({"vision": space.name})
    with Mvno(server.address) as mvno:
        sold = mvno.rent(buyer(cpu=2), Wallet()).slice_id
    with frozen(cluster.controller_manager):
        background(*command(*provision(file, server)))
        wait_until(lambda: cluster.admin.get(space.quota).is_success)
        requests = len(cluster.requests())
        wait_until(lambda: len(cluster.requests()) > requests + 3)
        assert space.admits(cpu=3)
        assert (report(file)["provided"], report(file)["pending"]) == ([], [sold])
    wait_until(lambda: report(file)["provided"] == [sold])
    assert not space.admits(cpu=3)


def test_a_controller_manager_that_never_acts_is_named(cluster, configure, monkeypatch):
    monkeypatch.setattr("mvno_server.provision.kubernetes.reconciler._ENFORCE_SECONDS", 0.5)
    file = configure({"vision": Namespace(cluster).name})
    driver = KubernetesDriver(read_config(file).kubernetes, file, ledger_of(MARKET))
    with frozen(cluster.controller_manager), closing(driver):
        (error,) = driver.mend([], wait=True).errors
    assert "is kube-controller-manager running?" in error


def test_an_api_server_that_hangs_or_refuses_stops_no_other_driver(
    cluster, configure, serve, background, tmp_path
):
    space, forbidden = Namespace(cluster), Namespace(cluster, roles=())
    server, wallet = serve(terms=MARKET), Wallet()
    shutil.copy(EXAMPLES / "provide.py", tmp_path)
    namespaces = {"vision": space.name, "other": forbidden.name}
    file = configure(namespaces, command={"program": [sys.executable, "provide.py"]})
    provisioner = background(*command(*provision(file, server)))
    with Mvno(server.address) as mvno:
        first = mvno.rent(buyer(cpu=1), wallet).slice_id
        other = mvno.rent(buyer("other", cpu=1), Wallet()).slice_id
        wait_until(lambda: report(file)["provided"] == [first] and report(file)["not_provided"])
        assert (
            f"no namespace {forbidden.name} (check its spelling), or the role"
            in report(file)["not_provided"][other]
        )
        cluster.bind(forbidden.name, "provide")
        wait_until(lambda: report(file)["provided"] == [first, other])

        with frozen(cluster.api_server):
            mvno.release(wallet)
            second = mvno.rent(buyer(cpu=2), Wallet()).slice_id
            wait_until((tmp_path / "provided" / f"{second}.json").exists)
            why = (
                f"kubernetes: the Kubernetes API server at {cluster.address} did not answer in 5 s"
            )
            wait_until(lambda: report(file)["not_provided"] == {other: why, second: why})
            assert report(file)["not_removed"] == {first: why}
            assert why in page(file, server)
    wait_until(lambda: report(file)["provided"] == [other, second] and not report(file)["pending"])
    assert (report(file)["not_removed"], report(file)["warnings"]) == ({}, [])
    assert space.holds_cpu_to(2)
    assert cluster.token not in provisioner.log.read_text()


@pytest.mark.parametrize(
    ("token", "cause"),
    [("wrong-s3cret", "does not accept the provisioner's"), ("s3cret\n", "no usable token")],
)
def test_a_token_that_fails_is_not_repeated(cluster, configure, token, cause):
    file = configure({"vision": "team-vision"}, token=token)
    with closing(KubernetesDriver(read_config(file).kubernetes, file, ledger_of(MARKET))) as d:
        (error,) = d.mend([], wait=True).errors
    assert cause in error
    assert "s3cret" not in error


def test_200_tenants_with_nothing_to_change_cost_one_read_a_round(
    cluster, configure, serve, background
):
    namespaces = {f"tenant-{n}": f"many-{n}" for n in range(200)}
    server, file = serve(terms=MARKET), configure(namespaces)
    with Mvno(server.address) as mvno:
        for name, namespace in namespaces.items():
            cluster.add_namespace(namespace)
            mvno.rent(buyer(name, cpu=0.3337, ram=0.1, disk=1.5, gpu=1), Wallet())
    assert len(once(file, server)[0]["provided"]) == 200

    before, began = len(cluster.requests()), time.monotonic()
    background(*command(*provision(file, server)))
    wait_until(lambda: len(cluster.requests()) >= before + 4)
    requests = cluster.requests()[before:]
    assert set(requests) == {"list"}
    assert len(requests) <= time.monotonic() - began + 2
    wait_until(lambda: len(report(file)["provided"]) == 200)

    before = len(cluster.requests())
    with Mvno(server.address) as mvno:
        sold = mvno.rent(buyer("tenant-7", cpu=1), Wallet()).slice_id
    began = time.monotonic()
    wait_until(lambda: sold in report(file)["provided"])
    print(f"one more sale was reported as provided in {time.monotonic() - began:.2f} s")
    assert [verb for verb in cluster.requests()[before:] if verb != "list"] == ["patch"]
