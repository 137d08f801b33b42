from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpos.amounts import amount, bill, from_text, price, to_text
from orchestrator.simulation.simulate import simulate
from tests.support.markets import market, scenario

AMOUNTS = st.floats(1e-6, 1e8).map(amount)


def test_ten_tenths_fill_a_capacity_of_one_and_nothing_more_fits():
    served = simulate(scenario(market(capacity=1), [(99, 0.1)] * 10 + [(99, "1e-24")]))
    assert [turn.outcome for turn in served] == ["admitted"] * 10 + ["no_capacity"]


def test_a_value_equal_to_the_bill_accepts():
    served = simulate(scenario(market(floor=2.2), [("0.659999999", 0.3), ("0.66", 0.3)]))
    assert [turn.outcome for turn in served] == ["declined", "admitted"]


@given(st.lists(st.tuples(AMOUNTS, AMOUNTS), min_size=1, max_size=9))
def test_a_bill_is_never_above_the_exact_sum_and_keeps_12_digits(pairs):
    exact = sum(Fraction(p) * Fraction(d) for p, d in pairs)
    due = bill(*zip(*pairs, strict=True))
    assert exact * (1 - Fraction(1, 10**11)) <= Fraction(due) <= exact
    assert from_text(to_text(due)) == due


@given(st.floats(0, 1e30))
def test_every_price_can_cross_the_wire(computed):
    assert from_text(to_text(price(computed))) == price(computed)


@pytest.mark.parametrize("number", [float("nan"), float("inf"), -1, 1e18, 1e-30, "twenty"])
def test_what_is_no_amount_is_refused(number):
    with pytest.raises(ValueError, match="must"):
        amount(number)
