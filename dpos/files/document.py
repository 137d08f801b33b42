"""The one reader of TOML files, with errors that name the file, the field and the remedy."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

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
from dpos.files.numbers import parse_number
from dpos.files.text import MIB, read_text
from dpos.names import checked_name, distinct, fold

_DECIMAL_COMMA = re.compile(r"^([^=#\n]+=[ \t]*)([+-]?[0-9.]+,[0-9.,eE+-]+)(?=[ \t]*(#|$))", re.M)


def _amount(given: object) -> Decimal:
    if isinstance(given, str):
        return amount(parse_number(given.strip(), "." if "," not in given else None))
    if isinstance(given, bool) or not isinstance(given, int | Decimal):
        raise ValueError(f"must be a number, not {excerpt(given)}")
    return amount(Decimal(given))


def _whole(given: object) -> int:
    number = _amount(given)
    if number != int(number):
        raise ValueError(f"must be a whole number, not {number}")
    return int(number)


def one_of(what: str, words: Iterable[str]) -> BeforeValidator:
    """Accept one of these words, in any case."""
    options = list(words)

    def choose(given: object) -> str:
        word = fold(str(given))
        if word not in options:
            raise ValueError(unknown(what, word, options))
        return word

    return BeforeValidator(choose)


Amount = Annotated[Decimal, PlainValidator(_amount)]
Whole = Annotated[int, BeforeValidator(_whole)]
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
    return check_document(_parse(path, read_text(path, MIB)), model, str(path))


def check_document(data: dict[str, Any], model: type[D], source: str) -> D:
    """Check data that came from `source`."""
    if isinstance(version := data.get("format"), int) and version > model.FORMAT:
        raise InputError(
            f"{source}: it is in format {version}, and this release reads up to format "
            f"{model.FORMAT}; upgrade dpos-market"
        )
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error)}") from None


def explain(error: ValidationError) -> str:
    """The first problem, as "field: cause". Lists count from 1."""
    first = error.errors()[0]
    parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"] if p != "[key]")
    cause = {
        "missing": "is missing; add it",
        "model_type": "must be a table",
        "dict_type": "must be a table",
        "string_type": "must be text in quotes",
    }.get(first["type"], first["msg"].removeprefix("Value error, ").replace("Input should", "must"))
    field = "".join(parts).lstrip(".")
    return f"{field}: {cause}" if field else cause


def _parse(path: Path, text: str) -> dict[str, Any]:
    def with_point(found: re.Match[str]) -> str:
        try:
            return f"{found[1]}{parse_number(found[2], None)}"
        except ValueError as error:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: {error}") from None

    try:
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            # TOML has no decimal comma, so a file that uses one cannot mean anything else by it.
            text = _DECIMAL_COMMA.sub(with_point, text)
            return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: it is not valid TOML: {error}{_culprit(text, error)}") from None


def _culprit(text: str, error: Exception) -> str:
    """Name the character at fault, if it is one that passes for a plain space or quote."""
    if place := re.search(r"line (\d+), column (\d+)\)$", str(error)):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            return f"; that is a {unicodedata.name(found, 'character')}, where TOML needs ASCII"
    return ""
