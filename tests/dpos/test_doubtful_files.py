"""An ordinary file is read, and a doubtful one is never read silently."""

import subprocess
import sys
import unicodedata
import warnings

import pytest

from dpos.errors import InputError
from dpos.files.market_file import read_market
from orchestrator.scenarios.scenario_files import read_scenario
from orchestrator.study.study_file import read_study
from tenant_client import Identity, Tenant, Usage, load_tenant
from tenant_client.model.flows_file import read_flows
from tests.support.commands import EXAMPLES, fails, run, run_json

MARKET = EXAMPLES / "market.toml"
HEADER = "name,value,cpu,bandwidth"
ROWS = ["a,420.33,12,800", "b,95.33,8,1500", "c,260.33,15,2200"]
FULL = 'name = "t"\nflows = "flows.csv"\n[usage.cpu]\nper_flow = 1\n[tariff]\nkind = "qos"\n'


@pytest.fixture
def read(tmp_path):
    """The first number of each row of a table, and the warnings that reading it gave."""

    def read(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines), "utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if "rate" in lines[0]:
                numbers = [rate for part in read_flows(path) for rate in part[0].tolist()]
            else:
                numbers = [float(one.value) for one in read_scenario(MARKET, path).tenants]
        return numbers, " ".join(str(one.message) for one in caught)

    return read


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("name", ["Total", "GESAMT:", "Sum of all"])
def test_a_rounded_total_is_refused_wherever_it_is(read, place, name):
    rows = [*ROWS[:place], f"{name},776.00,35,4500", *ROWS[place:]]
    with pytest.raises(InputError, match=f"line {place + 2}: .* is the sum"):
        read(HEADER, *rows)


@pytest.mark.parametrize("place", range(4))
def test_a_total_by_another_name_is_warned_of(read, place):
    rows = [*ROWS[:place], "everyone,776,35,4500", *ROWS[place:]]
    assert f"line {place + 2}: 'everyone' is the sum" in read(HEADER, *rows)[1]


def test_other_summaries_are_caught_and_a_tenant_named_like_one_is_read(read):
    with pytest.raises(InputError, match="line 5: 'Average' is the mean"):
        read(HEADER, *ROWS, "Average,258.66,11.67,1500")
    assert "line 4: 'ab' is the sum" in read(HEADER, *ROWS[:2], "ab,515.66,20,2300", ROWS[2])[1]
    values, warned = read(HEADER, *ROWS, "Total Energy,50,1,10")
    assert (len(values), "may be a summary" in warned) == (4, True)
    assert read(HEADER, *ROWS)[1] == ""


def test_a_flows_table_has_totals_too(read):
    with pytest.raises(InputError, match="line 4: 'Total' is the sum"):
        read(",rate,latency,qos", "0,1,20,1", "1,4,50,2", "Total,5,70,3")
    assert (
        "line 2: this row is the sum" in read("rate,latency,qos", "5,70,3", "1,20,1", "4,50,2")[1]
    )


@pytest.mark.parametrize("header", [HEADER, "id,rate,latency,qos"])
@pytest.mark.parametrize("delimiter", "\t;|,")
def test_a_mark_that_may_be_for_thousands_is_never_guessed_silently(read, header, delimiter):
    def table(*numbers):
        rows = [header.split(","), *([f"t{n}", x, "7", "1"] for n, x in enumerate(numbers))]
        return read(*(delimiter.join(row) for row in rows))

    if delimiter == ",":
        assert table("420", "1.500")[0] == [420, 1.5]
        numbers, warned = table('"1,500"', "420")
        assert (numbers, "'1,500' was read as 1500" in warned) == ([1500, 420], True)
    else:
        for number in ("1.500", "1,500"):
            with pytest.raises(InputError, match=r"line 3: .* is ambiguous"):
                table("420", number)
    with pytest.raises(InputError, match=r"line 4: \w+: '3,5' has the decimal mark"):
        table("1.250", "2.500", '"3,5"')
    with pytest.raises(InputError, match=r"line 2: \w+: '3,5' has the decimal mark"):
        table('"3,5"', "1.25", "2.5")
    assert table("1.250", '"2.500,5"')[0] == [1250, 2500.5]


def test_row_numbers_units_and_notes_are_read(read):
    assert read(f",{HEADER}", "0,a,420.0,12,800", "1,b,95.5,8,1500") == ([420, 95.5], "")
    assert read(f"Unnamed: 0,{HEADER}", "0,a,420.0,12,800") == ([420], "")
    header = "name,value (EUR),cpu (vCPUs),bandwidth [Mbps],notes"
    values, warned = read(header, "a,420,12,800,priority", "b,95.5,8,1500,", "c,1,1,1")
    assert (values, "line 1: the column 'notes' is not used" in warned) == ([420, 95.5, 1], True)
    assert "line 3: a note is a number" in read(header, "a,420,12,800,x", "b,95,5,8,1500")[1]
    assert read("rate (Mbit/s),latency (ms),qos", "2,5,1") == ([2], "")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["name,value,cpu,bandwidth (Gbit/s)", "a,1,1,1"], "must be in Mbit/s"),
        (["rate (MB/s),latency,qos", "1,1,1"], "must be in Mbit/s"),
        (["rate,latency (s),qos", "1,1,1"], "must be in ms"),
        ([f"{HEADER},gpu", "a,1,1,1,4"], "unknown column 'gpu'"),
        (["rate,latency,qos,users", "1,1,1,4"], "unknown column 'users'"),
        ([HEADER, "caf\u00e9,1,1,1", "cafe\u0301,1,1,1"], "line 3: .* is on line 2 too"),
        ([HEADER, "a,1,1,1", "," * 2**21], "line 3: it is longer than 1 MiB"),
        (["rate,latency,qos", '"1', "," * 2**21], "longer than 1 MiB"),
        (["rate,latency,qos", *["1,2,3", ""] * 100_000, "1,0,3"], "line 200002: latency"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_table_that_would_mislead_is_refused(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(*lines)


def test_a_demand_for_nothing_is_warned_of(read):
    assert "line 3: 'b' asks for none of any resource" in read(HEADER, ROWS[0], "b,5,0,0")[1]
    with pytest.warns(UserWarning, match="'idle' asks for none"):
        Tenant("idle", 5, {"cpu": 0})


def test_quotes_and_decimal_commas_give_the_same_value_over_many_blocks(tmp_path):
    found = set()
    for row in ("0.5,20,{}\n", '"0.5","20","{}"\n', '"0,5",20,{}\n'):
        rows = "".join(row.format(n % 4) for n in range(100_000))
        (path := tmp_path / "flows.csv").write_text(f"rate,latency,qos\n{rows}")
        one = Tenant.from_flows("t", path, Identity(), {"cpu": Usage(per_flow=1)})
        found.add((one.value, one.demand["cpu"]))
    assert found == {(75_000, 100_000)}


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_large_flows_table_takes_little_more_memory_than_its_text(tmp_path):
    (path := tmp_path / "flows.csv").write_text("rate,latency,qos\n" + "1,2,3\n" * 2**22)
    program = (
        "import re, sys, tenant_client as t; t.Tenant.from_flows('t', sys.argv[1], t.Identity(), "
        "{'cpu': t.Usage(1)}); "
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", program, path])) * 1024
    assert peak < 100e6 + 3 * path.stat().st_size


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FULL + 'prices = { 1 = 1, "1.0" = 2 }', "'1' and '1.0' are one number"),
        (FULL + "prices = { 2.5 = 1 }", "a key with a point needs quotes"),
        (FULL + "prices = { 2 = 1, 2.5 = 1 }", "a key with a point needs quotes"),
        (FULL + "prices = { 1 = 0,2 }", "write decimals with a point"),
        (FULL.replace("flows.csv", r"data\flows.csv") + "prices = {1 = 1}", "path with /"),
        (FULL.replace("flows.csv", r"data\users.csv") + "prices = {1 = 1}", "path with /"),
        (FULL.replace("flows.csv", r"a\u0000") + "prices = {1 = 1}", "NUL"),
        ('name = "t"\n[demand]\ncpu = 1\nvalue = 5', r"value: it is below \[demand\]"),
        ('name = "t"\n[demand]\ncpu = 1\n[template]\nvalue = 5', "move it above the first table"),
        ('name = "t"\nvalue = 1\n[template]\ncoverage = [10115]', r"coverage\[1\]: must be text"),
        ('format = "2"\nname = "t"', "format 2.*upgrade"),
        ('FORMAT = 2.0\nname = "t"', "format 2.*upgrade"),
        ('{"name": "t"}', "it is JSON"),
        ("name: t\nvalue: 5", "that is YAML"),
        ("a." * 30_000 + "a = 1", "at most 64 parts"),
        ("x = {" + '"a b".' * 10_000 + "a = 1}", "at most 64 parts"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_slip_in_a_tenants_file_is_named(tmp_path, text, cause):
    (path := tmp_path / "tenant.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_tenant(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MARKET.read_text().replace('"dpos"', "dpos"), 'in quotes, as pricing = "dpos"'),
        (MARKET.read_text().replace("[[resources]]", "[resources]"), r"write \[\[resources\]\]"),
        (MARKET.read_text().replace("[market]", "[[market]]"), r"write \[market\]"),
        (MARKET.read_text().replace("[market]", ""), r"pricing: .* move it below \[market\]"),
        ('[resources]\nname = "cpu"', r"write \[\[resources\]\]"),
    ],
    ids=range(5),
)
def test_a_slip_in_a_market_is_named(tmp_path, text, cause):
    (path := tmp_path / "market.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_market(path)


def test_a_studys_file_gets_the_same_care(tmp_path):
    sweep, path = '[[sweeps]]\nvary = "load"\nvalues = [1, 2]\n', tmp_path / "study.toml"
    for text, cause in (
        (f"{sweep}trials = 5", "trials: .* above the first table"),
        (f'format = "2"\n{sweep}', "format 2"),
        (f"algorithms = [dpos]\n{sweep}", "put text in quotes"),
        (sweep.replace("2]", "1.0]"), "repeats"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_study(path)
    path.write_text(sweep.replace("[1, 2]", "[1,5, 2]"))
    with pytest.warns(UserWarning, match="line 3: 1,5 was read as two numbers"):
        read_study(path)


def test_a_name_cannot_steer_the_terminal_and_stays_whole_in_data(serve, tmp_path):
    server, file = serve(), tmp_path / "t.toml"
    file.write_text('name = "a\\u202eb"\nvalue = 99\n[demand]\ncpu = 1')
    assert (
        "a\\u202eb was admitted"
        in run("dpos-tenant", "rent", file, "--mvno", server.address).stdout
    )
    assert (
        "a\u202eb" in run("dpos-mvno", "export", "--ledger", server.ledger, "--format=csv").stdout
    )
    assert "a\\x1b[2J" in fails("dpos-tenant", "rent", "a\x1b[2J")


def test_a_name_finds_its_wallet_however_its_accents_were_saved(serve, tmp_path):
    address, slices = serve().address, set()
    for form in ("NFC", "NFD"):
        text = unicodedata.normalize(form, 'name = "café"\nvalue = 99\n[demand]\ncpu = 1')
        (file := tmp_path / "t.toml").write_text(text, "utf-8")
        slices.add(run_json("dpos-tenant", "rent", file, "--mvno", address)["slice_id"])
    assert len(slices) == 1
