"""Rendering a template. Everything put into one is escaped."""

from collections.abc import Callable
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from dpos.pages.numbers import in_words, money, scale_of
from dpos.plumbing.command import figure, in_column


def render(package: str, template: str, **content: object) -> str:
    """HTML from one of a package's templates."""
    return _templates(package).get_template(template).render(content)


@cache
def _templates(package: str) -> Environment:
    pages = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("dpos.pages")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["figure"] = _or_dash(figure)
    pages.filters["brief"] = _or_dash(in_words)
    pages.filters["money"] = _or_dash(money)
    pages.filters["scale"] = scale_of
    pages.filters["in_column"] = in_column
    return pages


def _or_dash(show: Callable[[float], str]) -> Callable[[float | None], str]:
    return lambda number: "–" if number is None else show(number)
