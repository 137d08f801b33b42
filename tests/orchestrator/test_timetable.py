"""A timed table gives one scenario, in whichever form its times are written."""

import csv
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from dpos.errors import InputError
from dpos.plumbing.times import for_people
from orchestrator import api
from tests.support.commands import run_json

pytestmark = pytest.mark.filterwarnings("error")
MARKET = (
    '[market]\npricing = "at-cost"\nslot_seconds = 3600\n'
    '[[resources]]\nname = "cpu"\ncapacity = 10\ncost = 1\nfloor = 2\nceiling = 12\n'
)
NOON = int(datetime(2027, 5, 3, 12, tzinfo=UTC).timestamp())
EXPECTED = [("lab", 4_200_000, (7_200_000, 14_400_000)), ("lab", 600_000, (600_000, 3_600_000))]


@pytest.fixture
def load(tmp_path):
    def load(columns, *rows, market=MARKET):
        (tmp_path / "market.toml").write_text(market)
        lines = [f"name,value,cpu,{columns}", *(f"lab,50,6,{row}" for row in rows)]
        (tmp_path / "t.csv").write_text("\n".join(lines))
        return api.load_scenario(tmp_path / "market.toml", tmp_path / "t.csv")

    return load


def lines_of(path):
    return path.read_text("utf-8-sig").splitlines()


def times(scenario):
    return [(one.name, one.arrives, one.period) for one in scenario.tenants]


@pytest.mark.parametrize(
    "table",
    [
        ("arrival,start,duration", "4200,7200,2h", "600,,00:50:00"),
        ("arrival,start,end", "4200,7200,14400", "600,,3600"),
        ("arrival,start,end,duration", "4200,7200,14400,PT2H", "600,,,3000"),
        ("arrival,start,duration", f"{NOON + 4200},{NOON + 7200},7200", f"{NOON + 600},,50 min"),
        (
            "arrival,start,end",
            "2027-05-03T13:10Z,2027-05-03 16:00 Europe/Vienna,3 May 2027 4pm UTC",
            f"2027-05-03T14:10:00+02:00,,@{NOON + 3600}",
        ),
    ],
)
def test_every_form_gives_the_same_bookings(load, table):
    scenario = load(*table)
    assert times(scenario) == EXPECTED
    assert api.simulate(scenario, optimum=False).welfare == (50 - 12) + (50 - 6)


def test_dates_with_no_zone_are_utc_with_one_warning(load):
    rows = "2027-05-03 13:10,2027-05-03 14:00,2h", "2027-05-03 12:10,,50m"
    with pytest.warns(UserWarning, match="read as UTC") as caught:
        assert times(load("arrival,start,duration", *rows)) == EXPECTED
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("columns", "row", "cause"),
    [
        (
            "arrival,duration,end",
            "0,1h,7200",
            "line 2: the duration is 1h, but the end is 2h",
        ),
        ("arrival,end", "46510.375,46510.5", "spreadsheet's number for a date"),
        ("arrival,end", "7200,3600", "not after the start"),
        ("arrival,end", "0,2027-05-03T13:00Z", "is a date, but '0' is seconds from"),
        ("arrival,end", f"0,{NOON}", "one form"),
        ("arrival,duration", f"{NOON}000,1h", "milliseconds"),
        ("arrival,duration", "03/05/2027 09:00,1h", "more than one date"),
        ("arrival,duration", "2027-03-28 02:30 Europe/Vienna,1h", "skipped"),
        ("arrival,duration", "0,1:30", "hours or minutes"),
        ("arrival,duration,end", "0,,", "a duration or an end"),
        ("arrival,start", "0,0", "line 1: add the missing column 'duration', or 'end'"),
        ("arrival,end_time", "0,2027-05-03", "did you mean 'end'"),
        ("arrival,duration,when", "0,1h,2027-05-03 09:00", "'when' holds times"),
    ],
)
def test_times_in_doubt_are_refused_with_the_cause(load, columns, row, cause):
    with pytest.raises(InputError, match=cause):
        load(columns, row)


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        (("0,9,7200", "0,14,7200"), "every start is far below a slot"),
        (("46510.3,46511.4,2h", "46510.5,46512,2h"), "spreadsheet's numbers for dates"),
    ],
)
def test_starts_in_another_unit_are_warned_of(load, rows, doubt):
    with pytest.warns(UserWarning, match=doubt):
        load("arrival,start,duration", *rows)


def test_a_resource_named_end_keeps_its_column(load):
    market = MARKET + '[[resources]]\nname = "End"\ncapacity = 9\ncost = 0\nfloor = 1\nceiling = 2'
    (tenant,) = load("arrival,duration,end", "0,3600,4", market=market).tenants
    assert (tenant.demand, tenant.period) == ((6, 4), (0, 3_600_000))


@pytest.mark.parametrize("kind", [list, pd.to_datetime, lambda c: np.array(c, "datetime64[ns]")])
def test_build_scenario_takes_the_same_times(kind):
    terms = {"capacity": 10, "floor": 2, "ceiling": 12, "slot_seconds": 3600, "names": ["lab"] * 2}
    with pytest.warns(UserWarning, match="read as UTC"):
        scenario = api.build_scenario(
            [50, 50],
            [6, 6],
            arrivals=kind(["2027-05-03T13:10", "2027-05-03T12:10"]),
            starts=kind(["2027-05-03T14:00", None]),
            ends=kind(["2027-05-03T16:00", None]),
            durations=["2h", timedelta(minutes=50)],
            **terms,
        )
    assert times(scenario) == EXPECTED


def test_an_export_of_bookings_with_dates_runs_live_as_it_is_simulated(load, tmp_path):
    scenario = load(
        "arrival,start,end",
        "2027-03-01 08:12 UTC,2027-03-02 09:00 UTC,2027-03-02 12:00 UTC",
        "2027-03-01 10:40 UTC,2027-03-02 11:00 UTC,2027-03-02 13:00 UTC",
        "2027-03-01 16:05 UTC,2027-03-02 12:00 UTC,2027-03-02 14:00 UTC",
    )
    live = api.run(scenario, out=tmp_path / "out", optimum=False)
    # The second booking does not fit. The others hold 6 units for 3 and 2 hours, at a cost of 1.
    for result in (live, api.simulate(scenario, optimum=False)):
        assert (result.welfare, result.revenue) == (70, 30)
        result.save(tmp_path / "saved")
        first, second, _ = csv.DictReader(lines_of(tmp_path / "saved" / "outcomes.csv"))
        assert (first["line"], second["line"], second["outcome"]) == ("2", "3", "no_capacity")
        assert [first[key] for key in ("arrives_at", "starts_at", "expires_at")] == [
            f"2027-03-{day_and_time}:00.000+00:00"
            for day_and_time in ("01T08:12", "02T09:00", "02T12:00")
        ]
        slots = csv.DictReader(lines_of(tmp_path / "saved" / "slots.csv"))
        busy = next(slot for slot in slots if float(slot["share_sold"]))
        assert busy["starts_at"] == first["starts_at"]
    data = json.loads((tmp_path / "out" / "result.json").read_text())
    assert data["opens_at"] == "2027-03-01T08:00:00.000+00:00"
    shift = f"{for_people(data['ledger_opens_at'])} there is {for_people(data['opens_at'])} in"
    assert shift in str(live)
    ledger = tmp_path / "out" / "runs" / "1" / "mvno" / "ledger.db"
    sale = run_json("dpos-mvno", "statement", "--ledger", ledger)["accounts"]["lab"]["lines"][0]
    opening = datetime.fromisoformat(data["ledger_opens_at"])
    assert datetime.fromisoformat(sale["starts_at"]) == opening + timedelta(hours=25)


def test_accounts_that_are_probably_a_mistake_are_warned_of(load, tmp_path):
    prepaid = MARKET.replace("[market]\n", "[market]\nprepaid = true\n")
    with pytest.warns(UserWarning, match="no tenant can pay .* set opening_balance"):
        load("arrival,duration", "0,1h", market=prepaid)
    with pytest.warns(UserWarning, match="'lab' and 'Lab' are two accounts"):
        load("arrival,duration", "0,1h\nLab,50,6,0,1h")


def test_a_tables_lengths_are_given_in_words(load):
    with pytest.raises(InputError, match=r"ends in 900d, beyond the market's horizon of \d+d"):
        load("arrival,duration", "0,900d")


@pytest.mark.parametrize(
    "period", ['start = "in 2 days"', 'duration = "2h"', 'end = "2099-01-01 00:00 UTC"']
)
def test_a_tenants_period_is_refused_in_a_market_without_slots(tmp_path, period):
    (tmp_path / "market.toml").write_text(MARKET.replace("slot_seconds = 3600", ""))
    file = tmp_path / "tenants/lab/tenant.toml"
    file.parent.mkdir(parents=True)
    file.write_text(f'name = "lab"\nvalue = 50\n{period}\n[demand]\ncpu = 6')
    with pytest.raises(InputError, match="it has a period, but the market has no slot_seconds"):
        api.load_scenario(tmp_path / "market.toml", tmp_path / "tenants")
