"""Charts and figures, as every page shows them."""

import random
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from dpos.pages.axes import Arrivals, Dates, Elapsed
from dpos.pages.chart import Chart
from dpos.pages.numbers import in_words, money, with_margin
from dpos.plumbing.command import figure, in_column

HOUR = 3_600_000
MORNING = 1000 * datetime(2027, 3, 1, 8, 12, tzinfo=UTC).timestamp()


def chart_of(values):
    points = list(enumerate(values))
    return Chart("c", "", "", Arrivals(0, len(points)), "×", {"cpu": points}, len(points))


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (Arrivals(0, 1), "0, 1"),
        (Arrivals(0, 237), "0, 50, 100, 150, 200"),
        (Elapsed(0, 31 * HOUR), "0, 10, 20, 30"),
        (Dates(MORNING, MORNING + 40_000), "08:12:00, 08:12:20, 08:12:40"),
        (Dates(MORNING, MORNING + 25 * HOUR), "12:00, 18:00, 2 Mar, 06:00"),
        (Dates(MORNING, MORNING + 720 * HOUR), "8 Mar, 15 Mar, 22 Mar, 29 Mar"),
        (Dates(MORNING, MORNING + 8760 * HOUR), "Apr 2027, Oct 2027"),
        (Arrivals(0, 500_000), "0, 200,000, 400,000"),
    ],
)
def test_ticks_are_round(axis, labels):
    assert ", ".join(label for _, label in axis.ticks()) == labels


def test_any_span_gets_a_few_ticks_within_it():
    rng = random.Random(0)
    for _ in range(1000):
        span = round(10 ** rng.uniform(3, 12))
        start = round(MORNING + rng.uniform(0, 1e11))
        for axis in (Arrivals(0, span // 1000), Elapsed(0, span), Dates(start, start + span)):
            shares = [axis.share(x) for x, _ in axis.ticks()]
            assert 1 <= len(shares) <= 6, axis
            assert 0 <= min(shares) <= max(shares) <= 1 + 1e-6, axis


def test_the_upright_axis_ends_on_a_round_tick_above_the_line():
    assert [label for _, label in chart_of([1, 15.4]).levels] == ["0×", "5×", "10×", "15×", "20×"]
    assert [label for _, label in chart_of([0.3]).levels] == ["0×", "0.1×", "0.2×", "0.3×"]


def test_each_step_has_its_value_on_hover():
    readings = chart_of([1, 2.3456]).readings()
    assert [one[:4] for one in readings] == [
        ("Arrival 1", {"cpu": "1×"}, 0, 0.5),
        ("Arrival 2", {"cpu": "2.35×"}, 0.5, 1),
    ]


def test_a_chart_of_many_points_is_small_and_keeps_a_lone_peak():
    rng = random.Random(0)
    values = [rng.uniform(1, 2) for _ in range(100_000)]
    values[50_123] = 10
    chart = chart_of(values)
    (path,) = chart.paths()
    readings = chart.readings()
    assert (len(path) < 20_000, "V0.0" in path, len(readings)) == (True, True, 100)
    assert readings[50][:2] == ("Arrivals 50,001 to 51,000", {"cpu": "1× to 10×"})


def test_figures_have_the_digits_that_matter():
    assert figure(Decimal("-0.0000164"), beside=17_882_436) == "0"
    assert figure(Decimal("0.0000164")) == "0.0000164"
    assert [figure(n) for n in (0, 100, 1234.56789, 1e9)] == [
        "0",
        "100",
        "1,234.568",
        "1,000,000,000",
    ]
    assert [in_column(n, 93.85) for n in (93.851, 2, -1e-9)] == ["93.85", "2.00", "0.00"]
    assert in_words(228_356_021).split() == ["228.4", "million"]
    assert [money(n) for n in (Decimal("4777.962"), 0.00123456)] == ["4,777.96", "0.001235"]


def test_a_mean_and_its_margin_share_their_digits():
    assert with_margin(276_257_456, 27_616_984) == "276.3 ± 27.6 million"
    assert with_margin(3600, 0) == "3,600"
    assert with_margin(-1.64e-05, 2e-05, beside=1.7e8) == "0.0 ± 0.0 million"
