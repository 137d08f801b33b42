"""TOML text as data. Where it is not TOML, the error says what was probably meant."""

import re
import tomllib
import unicodedata
import warnings
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from dpos.errors import InputError
from dpos.files.numbers import parse_number
from dpos.files.times import parse_duration

_DECIMAL_COMMA = re.compile(r"^([^=#\n]+=[ \t]*)([+-]?[0-9.]+,[0-9.,eE+-]+)(?=[ \t]*(#|$))", re.M)
# Python's parser takes memory by the square of a key's parts.
_DEEP_KEY = re.compile(
    r"""(?<![\w\\-])(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}"""
)
_MIXED_LIST = re.compile(r"^[^=#\n]+=[ \t]*\[(?=[^\]\n]*, )[0-9., \[]*?([0-9]+,[0-9]+)", re.M)
_HINTS = (
    (r"^\s*(---|(- )?[\w-]+:(\s|$))", "that is YAML, and TOML writes key = value"),
    (r'"[^"]*\\', "a backslash in double quotes starts an escape; write a path with /"),
    (r"(^|[{,])\s*\d+\.\d+\s*=", 'a key with a point needs quotes, as "2.5" = 1'),
    (r"\{.*=\s*\d+,\d+\s*[,}]", "between braces, write decimals with a point, as 0.2"),
    (r"^\s*\[([\w ]+)\]", r"write [[\1]] above each entry of a list, and list a table once"),
    (r"^\s*([\w-]+)\s*=\s*([^\W\d][^#]*?)\s*(#|$)", r'put text in quotes, as \1 = "\2"'),
    (r"[=,\[]\s*[^\W\d][\w .-]*\s*[,\]}]", "put text in quotes"),
    (
        r"([\w-]+)\"?\s*=\s*([+-]?\d[\d.,]*+(?![eE][+-]?\d)\s*(?:[^\W\d_]|%)[\w/%]*)",
        r"\1 takes a plain number: convert \2 to the unit that \1 is counted in",
    ),
)
_UNQUOTED = re.compile(r"\s*(?P<key>[\w-]+)\s*=\s*(?P<value>[\w+@][^#\"']*?)\s*(#|$)")
_TEXT_KEYS = ("start", "duration", "name", "unit", "flows")
_TIME_UNITS = {"seconds": timedelta(seconds=1), "ms": timedelta(milliseconds=1)}


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """The data in a file's text, with exact decimals."""

    def place(found: re.Match[str]) -> str:
        line = text.count("\n", 0, found.start()) + 1
        return f"{path}, line {line}"

    def with_point(found: re.Match[str]) -> str:
        try:
            return f"{found[1]}{parse_number(found[2], None)}"
        except ValueError as error:
            raise InputError(f"{place(found)}: {error}") from None

    if re.match(r"\s*(\{|\[\s*\{)", text):
        raise InputError(f"{path}: it is JSON, and must be TOML: write lines of key = value")
    deep = _DEEP_KEY.search(text)
    if deep:
        raise InputError(f"{place(deep)}: a key may have at most 64 parts")
    mixed = _MIXED_LIST.search(text)
    if mixed:
        warnings.warn(f"{place(mixed)}: {mixed[1]} was read as two numbers", stacklevel=1)
    try:
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            # TOML has no decimal comma, so a file that uses one cannot mean anything else by it.
            text = _DECIMAL_COMMA.sub(with_point, text)
            return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: it is not valid TOML: {error}{_hint(text, error)}") from None


def _hint(text: str, error: Exception) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"line (\d+), column (\d+)\)$", str(error))
    if place:
        line = lines[min(int(place[1]), len(lines)) - 1]
        found = line[int(place[2]) - 1 :][:1]
        if not found.isascii() and not found.isalpha():
            return f"; that is a {unicodedata.name(found, 'character')}, where TOML needs ASCII"
    else:
        line = lines[-1]
    unquoted = _UNQUOTED.match(line[:300])
    # A key that is given twice is no fault of its value.
    if unquoted and "Cannot overwrite" not in str(error):
        correction = _correction(unquoted["key"], unquoted["value"])
        if correction:
            return f"; {correction}"
    for pattern, hint in _HINTS:
        mistake = re.search(pattern, line[:300])
        if mistake:
            return f"; {mistake.expand(hint)}"
    return ""


def _correction(key: str, value: str) -> str | None:
    """How to write a value so that it keeps its meaning, where the key shows what that is."""
    if key.lower() in _TEXT_KEYS:
        return f'put text in quotes, as {key} = "{value}"'
    unit = _TIME_UNITS.get(key.lower().rpartition("_")[2])
    if unit is None:
        return None
    try:
        count = parse_duration(value) / unit
    except ValueError:
        return None
    has_a_unit = re.search("[a-df-z:]", value.lower())
    return f"write {value} as a plain number: {key} = {count:.15g}" if has_a_unit else None
