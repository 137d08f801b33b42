"""Files give one result however they were saved, or a message that names the cause."""

import csv
import io
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpos.errors import InputError
from dpos.files.market_file import read_market
from dpos.files.numbers import parse_number
from dpos.names import file_name
from orchestrator.scenarios.scenario_files import read_scenario
from tenant_client import load_tenant
from tenant_client.model import flows_file
from tests.support.commands import EXAMPLES

MARKET = EXAMPLES / "market.toml"
TENANTS = [
    ["name", "value", "cpu", "bandwidth"],
    ["Café Zoë", "150.5", "20", "0.125"],
    ["b; c, d", "1234.25", "0", "1500"],
]
FLOWS = [["rate", "latency", "qos", "count"], ["0.5", "200", "0", "800"], ["2.125", "10", "3", "4"]]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")


def read_flows(path):
    return np.hstack(list(flows_file.read_flows(path)))


def text_of(rows, delimiter=",", **style):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **{"lineterminator": "\n"} | style).writerows(rows)
    return out.getvalue()


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


FORMS = {
    "crlf": lambda rows: text_of(rows, lineterminator="\r\n"),
    "semicolons": lambda rows: text_of(rows, ";"),
    "tabs": lambda rows: text_of(rows, "\t"),
    "decimal commas": lambda rows: text_of(commas(rows), ";"),
    "decimal commas with tabs": lambda rows: text_of(commas(rows), "\t"),
    "decimal commas in quotes": lambda rows: text_of(commas(rows)),
    "all in quotes": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL),
    "upper case": lambda rows: text_of([[name.upper() for name in rows[0]], *rows[1:]]),
    "spaces": lambda rows: text_of([[f" {cell} " for cell in row] for row in rows]),
    "other order": lambda rows: text_of([row[::-1] for row in rows]),
    "empty rows": lambda rows: text_of([[], rows[0], [""] * 4, rows[1], [], rows[2], [""] * 4]),
    "empty column": lambda rows: text_of([[*row, ""] for row in rows]),
    "title": lambda rows: text_of([["Plan for 2027, second draft"], [], *rows]),
    "row numbers": lambda rows: text_of([[n or "", *row] for n, row in enumerate(rows)]),
    "excel's hint": lambda rows: "sep=;\n" + text_of(rows, ";"),
}
TOML_FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "upper case": lambda text: text.replace("name", "NAME").replace("[m", "[M").replace("[t", "[T"),
    "decimal commas": lambda text: text.replace("= 0.0", "= 0,0"),
    "spaces": lambda text: text.replace('name = "', ' name  =  " '),
}


@pytest.fixture(params=["tenants", "flows"])
def table(request, tmp_path):
    """Rows, and how to read a file of them."""

    def read(data):
        (path := tmp_path / "table.csv").write_bytes(data)
        if request.param == "flows":
            return read_flows(path).tolist()
        return read_scenario(MARKET, path).tenants

    return TENANTS if request.param == "tenants" else FLOWS, read


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_in_every_form(table, form):
    rows, read = table
    plain = read(text_of(rows).encode())
    for encoding in ("utf-8", *ENCODINGS):
        assert read(FORMS[form](rows).encode(encoding)) == plain, encoding


def test_the_plain_tables_read_as_written(tmp_path):
    (path := tmp_path / "t.csv").write_text(text_of(TENANTS), "utf-8")
    first, second = read_scenario(MARKET, path).tenants
    assert (first.name, first.value, first.demand) == ("Café Zoë", 150.5, (20, 0.125))
    assert second.name == "b; c, d"
    path.write_text(text_of(FLOWS))
    assert read_flows(path).T.tolist() == [[0.5, 200, 0, 800], [2.125, 10, 3, 4]]


@pytest.mark.parametrize("form", TOML_FORMS)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_toml_reads_the_same_in_every_form(tmp_path, form, encoding):
    (tmp_path / "flows.csv").write_bytes((EXAMPLES / "streamco/flows.csv").read_bytes())
    for original, read in ((MARKET, read_market), (EXAMPLES / "streamco/tenant.toml", load_tenant)):
        text = "# café\n" + TOML_FORMS[form](original.read_text())
        (path := tmp_path / "file.toml").write_bytes(text.encode(encoding))
        assert read(path) == read(original)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name;value;cpu;bandwidth\na;1.234;1;1", "line 2: value: '1.234' is ambiguous"),
        ("name;value;cpu;bandwidth\na;1,5;1;1\nb;2.5;1;1", "line 3: value: .* decimal mark"),
        ("name,value,cpu,bandwidth\na,1,5,1,1", "line 2: .* do not line up"),
        ("name,value,cpu,bandwidth\na,1,1", "line 2: .* do not line up"),
        ("name,value,cpu,bandwith\na,1,1,1", "line 1: .* did you mean 'bandwidth'"),
        ("name,value,cpu,CPU,bandwidth\na,1,1,1,1", "line 1: .* twice"),
        ("name,value,cpu\na,1,1", "line 1: add the missing column 'bandwidth'"),
        ("name,value,cpu,bandwidth\na,NaN,1,1", "line 2: value: must be a finite number"),
        ("name,value,cpu,bandwidth\na,1,-1,1", "line 2: cpu: must not be negative"),
        ("name,value,cpu,bandwidth\na,,1,1", "line 2: value: is empty"),
        ("name,value,cpu,bandwidth\na,1,1,1\n\na,1,1,1", "line 4: 'a' is on line 2 too"),
        ('name,value,cpu,bandwidth\n"a,1,1,1\nb,1,1,1', "line 2: .* quotes"),
        ("a,1,1,1\nname,value,cpu,bandwidth\nb,1,1,1", "line 1: this looks like data"),
        ("name,value,cpu,bandwidth\na,1,1,1\nb,2,1,0\nTotal,3,2,1", "line 4: .* sum of the rows"),
        ("name,value,cpu,bandwidth\n", "no tenants"),
        ("", "no header row"),
    ],
)
def test_a_doubtful_table_names_file_line_and_cause(tmp_path, text, cause):
    (path := tmp_path / "tenants.csv").write_text(text)
    with pytest.raises(InputError, match=rf"tenants\.csv.*{cause}"):
        read_scenario(MARKET, path)


def test_a_last_row_that_may_be_a_total_is_read_with_a_warning(tmp_path):
    (path := tmp_path / "t.csv").write_text("name,value,cpu,bandwidth\na,1,1,1\nb,2,1,0\nc,3,2,1")
    with pytest.warns(UserWarning, match="line 4: 'c' is the sum"):
        assert len(read_scenario(MARKET, path).tenants) == 3


def test_an_empty_count_is_not_guessed(tmp_path):
    (path := tmp_path / "flows.csv").write_text("rate,latency,qos,count\n1,1,1,5\n1,1,1,\n")
    with pytest.raises(InputError, match="line 3: count: is empty"):
        read_flows(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ceiling = 12.0", "cieling = 12.0", "did you mean 'ceiling'"),
        ("cost = 1.0", "cost = 2.0", "must be below its floor"),
        ("cost = 1.0", "cost = nan", r"resources\[1\].cost: must be a finite"),
        ("capacity = 10000", "capacity = 10,000", "line 17: '10,000' is ambiguous"),
        ('"bandwidth"', '"CPU"', "appears twice"),
        ('"dpos"', '"gaurded"', "did you mean 'guarded'"),
        ('"dpos"\nexpected_tenants = 10', '"adaptive"', "needs expected_tenants"),
        ("[market]", "format = 2\n[market]", "format 2.*upgrade"),
        ("[market]", "[market", "not valid TOML.*line 2"),
        ("cost = 1.0", "cost =\u00a01.0", "line 10.*NO-BREAK SPACE"),
        ('"dpos"', "\u201cdpos\u201d", "line 3.*LEFT DOUBLE QUOTATION MARK"),
        pytest.param("[market]", "#" * 2**20 + "\n[market]", "limit of 1 MiB", id="large"),
    ],
)
def test_a_wrong_market_names_file_field_and_remedy(tmp_path, old, new, cause):
    (path := tmp_path / "market.toml").write_text(MARKET.read_text().replace(old, new), "utf-8")
    with pytest.raises(InputError, match=rf"market\.toml.*{cause}"):
        read_market(path)


@given(st.decimals(0, 10**9, places=2))
def test_a_number_reads_the_same_with_either_mark(number):
    english = f"{number:,}"
    assert parse_number(english, None) == number
    assert parse_number(english.translate(str.maketrans(",.", ".,")), None) == number
    assert parse_number(english.replace(",", "\u00a0").replace(".", ","), None) == Decimal(number)


@pytest.mark.filterwarnings("ignore:.*was read as")
@settings(max_examples=1000)
@given(
    st.lists(st.text('0123456789.,e-_ "', min_size=1, max_size=6), min_size=2, max_size=2),
    st.sampled_from(",;\t"),
)
def test_the_quick_reader_of_flows_takes_nothing_that_the_careful_one_would_not(
    tmp_path, rates, delimiter
):
    def read():
        rows = ["rate;latency;qos", *(f"{rate};1;1" for rate in rates)]
        (path := tmp_path / "flows.csv").write_text("\n".join(rows).replace(";", delimiter))
        try:
            return read_flows(path)
        except InputError:
            return None

    quick = read()
    with mock.patch("dpos.files.tables.table.plain_numbers", return_value=None):
        assert np.array_equal(quick, read())


@given(st.lists(st.text(min_size=1, max_size=64), min_size=2, max_size=2, unique=True))
def test_file_names_are_safe_and_distinct(names):
    first, second = map(file_name, names)
    assert first.casefold() != second.casefold()
    assert not set(first) & set('/\\:*?"<>|. \0')
    assert len(first.encode()) < 200
