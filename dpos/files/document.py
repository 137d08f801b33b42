"""The one reader of TOML files, with errors that name the file, the field and the remedy."""

from collections.abc import Iterable, Iterator
from datetime import time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from dpos.amounts import amount
from dpos.errors import InputError, excerpt, unknown
from dpos.files.numbers import looks_numeric, parse_number
from dpos.files.text import MIB, read_text
from dpos.files.times import parse_duration
from dpos.files.toml_text import parse_toml
from dpos.names import checked_name, distinct, fold

_CAUSES = {
    "missing": "is missing; add it",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "string_type": "must be text in quotes",
}
"""Our words for some of pydantic's types of error."""


def _amount(given: object) -> Decimal:
    if isinstance(given, str):
        return amount(parse_number(given.strip(), "." if "," not in given else None))
    if isinstance(given, dict):
        raise ValueError('must be a number; a key with a point needs quotes, as "2.5" = 1')
    if isinstance(given, bool) or not isinstance(given, int | Decimal):
        raise ValueError(f"must be a number, not {excerpt(given)}")
    return amount(Decimal(given))


def _whole(given: object) -> int:
    number = _amount(given)
    if number != int(number):
        raise ValueError(f"must be a whole number, not {number}")
    return int(number)


def _seconds(given: object) -> Decimal:
    is_text = isinstance(given, str) and not looks_numeric(given.strip())
    if is_text or isinstance(given, time | timedelta):
        return Decimal(parse_duration(given) // timedelta(milliseconds=1)) / 1000
    return _amount(given)


def _whole_seconds(given: object) -> int:
    return _whole(_seconds(given))


def one_of(what: str, words: Iterable[str]) -> BeforeValidator:
    """Accept one of these words, in any case."""
    options = list(words)

    def choose(given: object) -> str:
        word = fold(str(given))
        if word not in options:
            raise ValueError(unknown(what, word, options))
        return word

    return BeforeValidator(choose)


def _distinct_numbers(given: object) -> object:
    if not isinstance(given, dict):
        return given
    seen: dict[Decimal, str] = {}
    for key in given:
        number = _amount(key)
        if number in seen:
            raise ValueError(f"{seen[number]!r} and {key!r} are one number; list it once")
        seen[number] = key
    return given


Amount = Annotated[Decimal, PlainValidator(_amount)]
ByAmount = Annotated[dict[Amount, Amount], BeforeValidator(_distinct_numbers)]
Whole = Annotated[int, BeforeValidator(_whole)]
Seconds = Annotated[Decimal, PlainValidator(_seconds)]
"""For every key that ends in `_seconds`: a number, or a duration such as "90m"."""
WholeSeconds = Annotated[int, BeforeValidator(_whole_seconds)]
Name = Annotated[str, AfterValidator(checked_name)]


class Section(BaseModel):
    """A TOML table. Its keys may be in any case, and an unknown key suggests the nearest."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        distinct(given)
        folded = {fold(key): value for key, value in given.items()}
        for key in folded:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return folded


class Document(Section):
    """A whole TOML file. One with no `format` key is in format 1."""

    FORMAT: ClassVar[int] = 1
    format: Whole = 1


D = TypeVar("D", bound=Document)


def read_document(path: Path, model: type[D]) -> D:
    """Read and check a TOML file."""
    return check_document(parse_toml(path, read_text(path, MIB)), model, str(path))


def check_document(data: dict[str, Any], model: type[D], source: str) -> D:
    """Check data that came from `source`."""
    _check_format(data, model.FORMAT, source)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problem = explain(error)
        raise InputError(f"{source}: {_misplaced(data, model, problem) or problem}") from None


def explain(error: ValidationError) -> str:
    """The first problem, as "field: cause". Lists count from 1."""
    first = error.errors()[0]
    parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"] if p != "[key]")
    message = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
    cause = _CAUSES.get(first["type"], message)
    field = "".join(parts).lstrip(".")
    # A heading in square brackets cannot name an entry of a list.
    in_a_list = any(isinstance(part, int) for part in first["loc"])
    if first["type"] == "list_type" and isinstance(first["input"], dict):
        cause = f"must be a list: write [[{field}]] above each entry, not [{field}]"
        if in_a_list:
            cause = "must be a list: put square brackets around it, as [{ key = value }]"
    elif cause == "must be a table" and isinstance(first["input"], list):
        cause = f"must be one table: write [{field}], not [[{field}]]"
        if in_a_list:
            cause = "must be a table, as { key = value }, and not a list"
    return f"{field}: {cause}" if field else cause


def _check_format(data: dict[str, Any], newest: int, source: str) -> None:
    for key, given in data.items():
        if fold(key) != "format":
            continue
        try:
            version = _whole(given)
        except ValueError as error:
            raise InputError(f"{source}: format: {error}") from None
        if version < 1:
            raise InputError(f"{source}: format: must be 1 or more")
        if version > newest:
            raise InputError(
                f"{source}: it is in format {version}, and this release reads up to format "
                f"{newest}; upgrade dpos-market"
            )


def _misplaced(data: dict[str, Any], model: type[Document], problem: str) -> str | None:
    """What to say instead, if the problem is a known key in the wrong table."""
    homes = {key: [""] for key in model.model_fields}
    for table, field in model.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                for key in kind.model_fields:
                    homes.setdefault(key, []).append(table)
    keys = [("", fold(key)) for key in data]
    keys += [(fold(table), fold(key)) for table, inner in data.items() for key in _keys_in(inner)]
    for table, key in keys:
        blamed = f"key {key!r}" in problem or problem.startswith(f"{key}: is missing")
        if blamed and key in homes and table not in homes[key]:
            here = f"is below [{table}], so it counts as part of it" if table else "is in no table"
            home = f"below [{homes[key][0]}]" if homes[key][0] else "above the first table"
            return f"{key}: it {here}; move it {home}"
    return None


def _keys_in(table: object, depth: int = 2) -> Iterator[str]:
    for part in table if isinstance(table, list) else [table]:
        if isinstance(part, dict) and depth:
            for key, inner in part.items():
                yield key
                yield from _keys_in(inner, depth - 1)
