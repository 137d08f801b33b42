"""The study `paper`: the sweeps of the paper's Section 5, and two that it lacks."""

from dpos.pricing import UNTIMED
from orchestrator.simulation.algorithms import BASELINES, OPTIMUM
from orchestrator.study.builtin.claims import claims_table, comparison_table
from orchestrator.study.plan import Sweep, named, varying
from orchestrator.study.study import Study

_TENANTS = (50, 100, 200, 300, 400, 500)
_RESOURCES = (1, 3, 5, 7, 9)
_N = "Tenants (N)"
_C = "Resources (C)"


def paper_study() -> Study:
    """Each sweep changes one setting of the paper's workload."""
    everyone = named(*UNTIMED, OPTIMUM, *BASELINES)
    in_full = ("welfare", "ratio", "share_sold", "alpha", "seconds")
    by_tenants = varying("tenants", _TENANTS)
    by_resources = varying("resources", range(1, 10))
    grid = [point for c in _RESOURCES for point in varying("tenants", _TENANTS, c, resources=c)]
    floors = [
        point
        for floor in ("bundle", "literal")
        for point in varying("resources", _RESOURCES, f"{floor} floor", floor=floor)
    ]
    loads = varying("load", (0.5, 1, 2, 3, 5, 10), demand="lognormal")
    sweeps = [
        Sweep(
            "tenants",
            "By the number of tenants",
            _N,
            by_tenants,
            everyone,
            in_full,
            in_the_paper=_figures(3, 4, 8),
        ),
        Sweep(
            "resources",
            "By the number of resources",
            _C,
            by_resources,
            everyone,
            in_full,
            in_the_paper=_figures(5, 6, 9),
        ),
        Sweep(
            "map",
            "By tenants and resources",
            _N,
            grid,
            named("dpos"),
            ["map"],
            in_the_paper={"map": 7},
        ),
    ]
    for name, key, title, axis, values in (
        ("demand", "load", "demand", "Mean demand, times 1/N", (1, 1.5, 2, 3)),
        ("cost", "cost", "cost", "Cost / floor", ((0, 0.2), (0.2, 0.4), (0.4, 0.6), (0.6, 0.8))),
        ("pay", "pay", "pay level", "Pay level", ((1, 3), (2, 6), (2, 10), (6, 10))),
    ):
        points = varying(key, values)
        numbers = dict.fromkeys(("welfare", "ratio"), {"demand": 10, "cost": 11, "pay": 12}[name])
        sweeps.append(
            Sweep(name, f"By {title}", axis, points, everyone, list(numbers), False, numbers)
        )
    sweeps += [
        Sweep(
            "load",
            "By load, with lognormal demands",
            "Total demand / capacity",
            loads,
            everyone,
            log_axis=True,
        ),
        Sweep(
            "floor",
            "The literal floor beside the bundle floor",
            _C,
            floors,
            named("dpos"),
            ("welfare", "share_sold"),
        ),
    ]
    return Study(
        "The paper's evaluation, beside ours",
        sweeps,
        trials=300,
        slow_trials=20,
        conclude=lambda samples: [claims_table(samples), comparison_table(samples)],
    )


def _figures(welfare: int, sold: int, seconds: int) -> dict[str, int]:
    return {
        "welfare": welfare,
        "ratio": welfare,
        "share_sold": sold,
        "alpha": sold,
        "seconds": seconds,
    }
