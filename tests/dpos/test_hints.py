"""Following a hint gives what the user meant."""

from pathlib import Path

import pytest

from dpos.errors import InputError, unknown
from dpos.files.toml_text import parse_toml

KEYS = ("name", "value", "demand", "start", "duration", "latency_ms", "uplink_mbps", "CPU")


def hint_for(line):
    with pytest.raises(InputError) as refusal:
        parse_toml(Path("t.toml"), f"{line}\n")
    return str(refusal.value).partition("; ")[2]


@pytest.mark.parametrize(
    ("line", "mended"),
    [
        ("duration = 2h", 'duration = "2h"'),
        ("Duration = 1,5 hours  # or so", 'Duration = "1,5 hours"'),
        ("duration = 1 day, 2:00:00", 'duration = "1 day, 2:00:00"'),
        ("start = +90m", 'start = "+90m"'),
        ("start = 2027-03-14 09:00 UTC", 'start = "2027-03-14 09:00 UTC"'),
        ("lease_seconds = 2h", "lease_seconds = 7200"),
        ("slot_seconds = 15 min", "slot_seconds = 900"),
        ("latency_ms = 0.5s", "latency_ms = 500"),
        ("name = 5g-lab", 'name = "5g-lab"'),
    ],
)
def test_a_hint_keeps_the_unit(line, mended):
    assert hint_for(line).endswith(mended)


@pytest.mark.parametrize(
    "line",
    [
        *("cpu = 500m", "memory = 2Gi", "uplink_mbps = 1 Gbit/s", "demand = { cpu = 500m }"),
        *("value = 1,5k", "cpu = 50%", "lease_seconds = 2 months", "cpu = 2EB"),
    ],
)
def test_a_number_with_a_unit_is_to_be_converted(line):
    assert "convert" in hint_for(line)


@pytest.mark.parametrize("word", ["end", "gpu", "rate", "date", "man", "location", "downlink_ms"])
def test_another_word_is_not_taken_for_a_slip(word):
    assert "choose from: name, value" in unknown("key", word, KEYS)


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        *(("demnad", "demand"), ("nmae", "name"), ("cpus", "CPU"), ("cup", "CPU")),
        *(("uplink", "uplink_mbps"), ("start_time", "start"), ("latncy_ms", "latency_ms")),
    ],
)
def test_a_slip_gets_the_word_that_was_meant(word, meant):
    assert unknown("key", word, KEYS).endswith(f"did you mean {meant!r}?")


@pytest.mark.parametrize("word", ["latency_us", "uplink_gbps", "duration_hours"])
def test_a_suggestion_in_another_unit_says_so(word):
    assert unknown("key", word, KEYS).endswith("? Then convert the number to its unit")
