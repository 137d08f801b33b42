from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tenant_client import (
    ByQos,
    ByRateTier,
    Flow,
    Identity,
    InputError,
    Template,
    Tenant,
    Usage,
    load_tenant,
)
from tests.support.commands import EXAMPLES

FLOWS = [Flow(1, 100, 0, 1000), Flow(4, 50, 1, 10), Flow(10, 20, 3, 2)]


def test_the_example_is_worth_what_the_papers_sums_give():
    streamco = load_tenant(EXAMPLES / "streamco/tenant.toml")
    assert streamco.value == 400 * 1 * 0.2 + 120 * 2 * 0.35 + 30 * 3 * 0.5
    urgency = 800 * 0.5 / 200 + 400 * 2.5 / 100 + 120 * 8 / 50 + 30 * 25 / 20
    assert float(streamco.demand["cpu"]) == pytest.approx(1350 * 0.004 + 0.02 * urgency)
    assert streamco.demand["bandwidth"] == (400 + 1000 + 960 + 750) / 2
    assert str(streamco.value) not in repr(streamco).replace("2000", "")


@pytest.mark.parametrize(
    ("tariff", "value"),
    [
        (Identity(), 10 * 4 + 6 * 10),
        (ByQos({1: 2, 3: 5}), 10 * 2 + 6 * 5),
        (ByRateTier({4: 1, 100: 7}), 10 * 1 + 6 * 7),
        (lambda flow: flow.rate / flow.latency, Decimal("3.8")),
    ],
)
def test_each_tariff(tariff, value):
    assert Tenant.from_flows("t", FLOWS, tariff, {"cpu": Usage(per_flow=1)}).value == value


@given(st.lists(st.builds(Flow, *[st.integers(1, 20)] * 4), min_size=1, max_size=5))
def test_a_count_is_as_many_rows(flows):
    usage = {"cpu": Usage(1, 2, 0, 3), "disk": lambda flow: flow.rate}
    singly = [flow._replace(subscribers=1) for flow in flows for _ in range(flow.subscribers)]
    assert Tenant.from_flows("t", flows, Identity(), usage) == Tenant.from_flows(
        "t", singly, Identity(), usage
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Tenant.from_flows("t", FLOWS, ByQos({1: 2}), {}), "no price for QoS level 3"),
        (lambda: Tenant.from_flows("t", FLOWS, ByRateTier({4: 1}), {}), "no tier for 10"),
        (lambda: Tenant.from_flows("t", FLOWS, lambda _: float("nan"), {}), "gives nan"),
        (lambda: Tenant.from_flows("t", [Flow(1, 0, 1)], Identity(), {}), "flow 1: latency"),
        (lambda: Tenant("t", 1, {"cpu": -1}), "demand.cpu: must not be negative"),
        (lambda: Tenant("", 1, {}), "name: must not be empty"),
        (lambda: Template(slice_type="urlc"), "did you mean 'urllc'"),
    ],
)
def test_a_wrong_tenant_is_refused_with_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
