import csv
import os
import signal
import site
import subprocess
import threading
import time
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
import pytest

from dpos.errors import InputError
from orchestrator import api
from orchestrator.study.estimate import Estimate, from_sums, mean_of, quotient_of
from orchestrator.study.figures import series_of
from orchestrator.study.plan import Sweep, named, varying
from orchestrator.study.runner import Runner, _pool
from orchestrator.study.samples import Samples, Size
from tests.support.commands import (
    EXAMPLES,
    command,
    fails,
    free_port,
    run,
    run_json,
    shared,
    wait_until,
)

STUDY = f"""
algorithms = ["dpos", "adaptive", "random", "genetic", "optimum",
    "{EXAMPLES}/quadratic.py:Quadratic"]
trials = 600
slow_trials = 2
[workload]
tenants = 20
[[sweeps]]
vary = "load"
values = [1, 2, 3]
"""


def tables(out):
    return [(out / name).read_bytes() for name in ("summary.csv", "trials.csv", "study.json")]


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """A user's study, and its tables when one worker runs it straight through."""
    out = tmp_path_factory.mktemp("study")
    (out / "study.toml").write_text(STUDY)
    run("dpos-market", "study", out / "study.toml", "--out", out, "--workers", 1)
    return ("dpos-market", "study", out / "study.toml"), tables(out)


@pytest.mark.slow
def test_an_interrupted_study_resumes_to_the_same_tables(own, tmp_path):
    study, expected = own
    start = command(*study, "--out", tmp_path, "--workers", 2)
    with subprocess.Popen(start, stderr=subprocess.PIPE, text=True) as first:
        first.stderr.readline()
        workers = psutil.Process(first.pid).children()
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.stderr.read()
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    assert not (tmp_path / "summary.csv").exists()
    assert "chunks were done before" in run(*study, "--out", tmp_path).stderr
    assert tables(tmp_path) == expected
    assert "done before" not in run(*study, "--out", tmp_path, "--seed", 1, "--trials", 2).stderr


def test_an_interruption_does_not_wait_for_an_answer_that_was_half_sent():
    busy = threading.Event()

    def stop_reading(_):
        """This runs on the thread that reads answers, so the large one fills the pipe."""
        busy.set()
        time.sleep(1)

    with pytest.raises(KeyboardInterrupt), _pool(1) as workers:
        workers.submit(time.sleep, 0.1).add_done_callback(stop_reading)
        large = workers.submit(bytes, 10**6)
        busy.wait()
        time.sleep(0.3)
        raise KeyboardInterrupt
    assert isinstance(large.exception(), BrokenExecutor)


@contextmanager
def dask(folder, *workers):
    """A scheduler that lacks our package, and a worker for each (threads, has the package)."""
    from distributed import Client

    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")
    starts = [(("scheduler", "--port", port), False)]
    starts += [(("worker", address, "--nthreads", n, "--no-nanny"), has) for n, has in workers]
    # With -S the checkout is not on the path, while Dask still is.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(site.getsitepackages())}
    with ExitStack() as stack:
        for words, has_package in starts:
            start = command("python", *["-S"] * (not has_package), "-m", "dask", *words, *local)
            stack.callback(stack.enter_context(subprocess.Popen(start, cwd=folder, env=env)).kill)
        with Client(address, timeout=60) as client:
            client.wait_for_workers(len(workers), 60)
            yield address, client


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_tables_with_any_number_of_threads(own, tmp_path):
    study, expected = own
    with dask(tmp_path, (1, True), (3, True)) as (address, client):
        run(*study, "--out", tmp_path, "--scheduler", address)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert tables(tmp_path) == expected
    assert len(done) == 2
    assert min(done.values()) > 0


@pytest.mark.slow
def test_a_worker_without_the_package_is_named(own, tmp_path):
    with dask(tmp_path, (1, False)) as (address, _):
        told = run(*own[0], "--out", tmp_path, "--scheduler", address, code=1).stderr
    assert "a worker cannot import orchestrator" in told


def test_lines_of_one_figure_are_drawn_from_the_same_trials(tmp_path):
    sweep = Sweep("s", "", "", varying("load", [0.2], tenants=10), named("scpa", "optimum"))
    results = Samples([sweep], Size(0, 20, 2), Runner(tmp_path, 1))
    scpa, optimum = (line[0.2] for line in series_of(results, sweep, "welfare").values())
    assert scpa == pytest.approx(optimum), "everyone fits, so both admit everyone"
    assert results.at("s", 0.2).estimate("scpa", "welfare").trials == 20


def test_a_verdict_needs_the_whole_interval():
    estimate = Estimate(1.0, 0.9, 1.1, 20)
    ranges = (0.8, 1.2), (0.95, 1.05), (1.05, 2), (1.2, 2)
    assert [estimate.within(*one) for one in ranges] == [True, None, None, False]
    assert mean_of(np.ones(1)).within(0, 2) is None


def test_chunking_does_not_change_a_trial(tmp_path):
    algorithms = named("dpos", "adaptive", "scpa", "random", "optimum")
    sweep = Sweep("s", "", "", varying("resources", [9], load=2, tenants=20), algorithms)
    whole, pieces = (
        Samples([sweep], Size(0, 12, 3, chunk), Runner(tmp_path, 1)).at("s", 9) for chunk in (12, 1)
    )
    for algorithm in algorithms:
        for measure in ("welfare", "revenue"):
            expected = whole.values(algorithm.name, measure)
            assert len(expected) == (3 if algorithm.name == "optimum" else 12)
            assert pieces.values(algorithm.name, measure) == pytest.approx(expected, rel=1e-12)


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    below = rng.normal(10, 1, (2000, 20))
    above = 1.5 * below + rng.normal(0, 1, below.shape)
    jackknifed = (
        from_sums(lambda sums: sums[0] / sums[1], one) for one in np.dstack([above, below])
    )
    for estimates, truth in (
        (map(mean_of, below), 10),
        (map(quotient_of, above, below), 1.5),
        (jackknifed, 1.5),
    ):
        assert np.mean([e.low < truth < e.high for e in estimates]) == pytest.approx(0.95, abs=0.02)


@pytest.mark.slow
def test_the_paper_study_sets_every_claim_beside_ours(tmp_path):
    study = ("dpos-market", "study", "paper", "--out", tmp_path)
    claims = run_json(*study, "--trials", 10, "--slow-trials", 2)["tables"]["claims"]
    verdicts = {claim["figure"]: claim["verdict"] for claim in claims}
    assert set(verdicts.values()) == {"agrees", "differs", "cannot tell"}
    assert verdicts["Best of DPoS, MS and RS"] == "differs"
    assert verdicts["Share sold by CVX, over all N"] == "agrees"
    with (tmp_path / "summary.csv").open() as file:
        sweeps = {row["sweep"] for row in csv.DictReader(file)}
    assert sweeps == {"tenants", "resources", "map", "demand", "cost", "pay", "load", "floor"}
    drawn = [len(list(tmp_path.glob(f"figures/*.{kind}"))) for kind in ("png", "pdf")]
    assert drawn == [(tmp_path / "report.html").read_text().count("data:image/png")] * 2 == [22] * 2


@pytest.mark.slow
def test_adaptive_meets_its_targets(tmp_path):
    study = ("dpos-market", "study", "pricing", "--out", tmp_path, "--data", shared("orlib").parent)
    rows = run_json(*study, "--trials", 300, "--seed", 11)["tables"]["welfare"]
    assert [row["verdict"] for row in rows] == ["met"] * 13
    assert "verdict" not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_hard_sequences_break_alpha_and_not_guardeds_bound(tmp_path):
    rows = run_json("dpos-market", "study", "hard", "--out", tmp_path, "--trials", 6)["tables"][
        "hard"
    ]
    assert any(row["dpos"] > row["the paper's α"] for row in rows)
    assert all(row["guarded"] <= row["guarded's bound"] for row in rows)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[1, 2, 3]", "[1, -2]", "sweeps[1].values: load: must be greater than 0"),
        ("tenants =", "tennants =", "did you mean 'tenants'"),
        ('"random"', '"absent.py:Mine"', "No such file"),
    ],
)
def test_a_wrong_study_is_refused_with_the_cause(tmp_path, old, new, cause):
    (file := tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(InputError) as refused:
        api.study(file, out=tmp_path)
    (message,) = str(refused.value).splitlines()
    assert cause in message


def test_a_wrong_study_gets_one_message(tmp_path):
    (file := tmp_path / "study.toml").write_text(STUDY.replace('"load"', '"laod"'))
    assert "did you mean 'load'" in fails("dpos-market", "study", file, "--out", tmp_path)
