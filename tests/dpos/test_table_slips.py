"""What a table gives is used or refused, and what is wrong with it is called by its name."""

import bz2
import gzip
import io
import lzma
import random
import tarfile
import warnings
import zipfile
from contextlib import suppress

import pytest

from dpos.errors import InputError
from orchestrator import api
from tenant_client.model.flows_file import read_flows

RESOURCE = '[[resources]]\nname = "cpu"\ncapacity = 100\ncost = 1\nfloor = 2\nceiling = 12\n'
TIMED = '[market]\npricing = "at-cost"\nslot_seconds = 3600\n' + RESOURCE
HEADER = "name,value,arrival,duration,cpu"


@pytest.fixture
def load(tmp_path):
    def load(table, market=TIMED):
        (tmp_path / "market.toml").write_text(market)
        (tmp_path / "t.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        return api.load_scenario(tmp_path / "market.toml", tmp_path / "t.csv")

    return load


def zipped(member):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(member, HEADER)
    return data.getvalue()


def test_a_tenant_that_can_never_fit_is_named_in_a_table_and_in_a_folder(load, tmp_path):
    with pytest.warns(UserWarning, match="line 3: 'huge' can never fit: it asks for 200 of cpu"):
        load(f"{HEADER}\nwhole,100,0,3600,100\nhuge,9999,0,3600,200")
    (folder := tmp_path / "tenants" / "huge").mkdir(parents=True)
    (folder / "tenant.toml").write_text('name = "huge"\nvalue = 5\n[demand]\ncpu = 101')
    (tmp_path / "market.toml").write_text(RESOURCE)
    with pytest.warns(UserWarning, match="tenant.toml: 'huge' can never fit"):
        api.load_scenario(tmp_path / "market.toml", folder.parent)


def test_a_tenants_file_that_a_folder_leaves_out_is_named(tmp_path):
    for name, file in (("a", "tenant.toml"), ("b", "tenant.toml.txt")):
        (tmp_path / name).mkdir()
        (tmp_path / name / file).write_text(f'name = "{name}"\nvalue = 5\n[demand]\ncpu = 1')
    (tmp_path / "market.toml").write_text(RESOURCE)
    with pytest.warns(UserWarning, match="tenant.toml.txt: it is not read"):
        api.load_scenario(tmp_path / "market.toml", tmp_path)


def test_durations_that_are_all_far_below_a_slot_are_warned_of(load):
    with pytest.warns(UserWarning, match="every duration is far below a slot"):
        load(f"{HEADER}\na,400,0,2,40\nb,400,1,180,40")
    terms = {"capacity": 9, "floor": 1, "ceiling": 2, "slot_seconds": 3600}
    with pytest.warns(UserWarning, match="every duration is far below a slot"):
        api.build_scenario([5], [1], arrivals=0, durations=2, **terms)
    with warnings.catch_warnings(action="error"):
        load(f"{HEADER}\na,400,0,2,40\nb,400,3600,1800,40")


@pytest.mark.parametrize(
    ("column", "cell"),
    [("status", "confirmed"), ("state", "tier1"), ("status", ""), ("created", "2027-03-01")],
)
def test_a_column_of_notes_is_skipped_though_it_is_spelled_like_ours(load, column, cell):
    with pytest.warns(UserWarning, match=f"the column '{column}' is not used"):
        case = load(f"{HEADER},{column}\na,400,0,3600,40,{cell}")
    assert api.simulate(case, optimum=False).welfare == 360


@pytest.mark.parametrize(
    "column", ["start_time", "Start Date", "startTime", "starts_at", "strat", "begin", "From"]
)
@pytest.mark.parametrize("cell", ["2027-03-14 09:00", "7200", "Monday"])
def test_a_start_by_another_name_is_refused_however_far_down_it_is(load, column, cell):
    rows = "".join(f"t{n},400,0,3600,40,\n" for n in range(150))
    with pytest.raises(InputError, match=r"line 1: unknown column .*did you mean 'start'"):
        load(f"{HEADER},{column}\n{rows}a,400,0,3600,40,{cell}")


def test_a_resource_that_the_market_lacks_may_be_listed_only_at_zero(load):
    table = f"{HEADER},gpu\n" + "".join(f"t{n},400,0,3600,40,0\n" for n in range(150))
    with pytest.warns(UserWarning, match="'gpu' is not used") as caught:
        assert (len(load(table).tenants), len(caught)) == (150, 1)
    with pytest.raises(InputError, match="unknown column 'gpu'"):
        load(table + "last,400,0,3600,40,0.5")


def test_a_flows_table_tells_notes_from_a_count_too(tmp_path):
    (path := tmp_path / "flows.csv").write_text("rate,latency,qos,country\n1,2,3,Austria")
    with pytest.warns(UserWarning, match="'country' is not used"):
        assert len(list(read_flows(path))) == 1
    path.write_text("rate,latency,qos,user count\n1,2,3,5k")
    with pytest.raises(InputError, match="did you mean 'count'"):
        list(read_flows(path))


def test_too_many_rows_are_refused_before_any_is_read(load):
    with pytest.raises(InputError, match=r"line 100003: .* at most 100,000 tenants"):
        load(f"{HEADER}\n\n" + "a,?,0,1,1\n" * 100_001)
    with pytest.raises(InputError, match="line 3: value"):
        load(f"{HEADER}\n\n" + "a,?,0,1,1\n" * 100_000)


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (gzip.compress(HEADER.encode()), "compressed with gzip; unpack"),
        (bz2.compress(HEADER.encode()), "compressed with bzip2"),
        (lzma.compress(HEADER.encode()), "compressed with xz"),
        (b"\x28\xb5\x2f\xfd\x04\x58", "compressed with zstd"),
        (zipped("t.csv"), "a zip archive"),
        (tarfile.TarInfo("t.csv").tobuf(), "a tar archive"),
        (zipped("xl/workbook.xml"), "an Excel workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel workbook"),
        (b"PAR1\x15\x04PAR1", "a Parquet file"),
        (b"SQLite format 3\0", "an SQLite database"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_file_that_is_not_text_is_called_what_it_is(load, data, kind):
    with pytest.raises(InputError, match=f"t.csv: it is {kind}"):
        load(data)


SCRAPS = [
    *(bytes([byte]) for byte in b",;\t|\"'\n\r .-+e()[]#0\0\x1a\x0b\x0c\x1c\xff\xe9"),
    *(text.encode() for text in "\u2212\u00a0\u2028\x85\ufeff²٣"),
    *b"1e999 1e-999 1e308 9e17 1e-24 nan inf 1,500 1.500 1_0 0x1 Total start count cpu".split(),
    b"9" * 200,
    b"2027-03-14 09:00",
]


def damaged(table, dice):
    data = table.replace(",", dice.choice(",,;\t|")).encode()
    for _ in range(dice.randint(1, 4)):
        place = dice.randrange(len(data) + 1)
        rest = data[place + dice.choice([0, 0, 1, 2, 9]) :]
        data = data[:place] + dice.choice([b"", *SCRAPS]) + rest
    return data


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_a_damaged_table_is_read_or_refused_and_gives_no_traceback(load, tmp_path):
    dice, read = random.Random(0), 0
    tenants = f'{HEADER},start,note\na,400,0,3600,40,,x\n"b",9.5,1,60,4,7,\nc,1,2,3,4,5,y\n'
    flows = "rate (Mbit/s),latency,qos,count\n1,20,1,1\n0.5,50,2,3\n4,5,1,2\n"
    for _ in range(400):
        with suppress(InputError):
            read += bool(load(damaged(tenants, dice)))
        (tmp_path / "flows.csv").write_bytes(damaged(flows, dice))
        with suppress(InputError):
            read += bool(list(read_flows(tmp_path / "flows.csv")))
    assert 0 < read < 800
