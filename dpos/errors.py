"""The errors that a user is meant to read, each with its exit code."""

import difflib
import importlib.util
import re
from collections.abc import Iterable

_UNIT = re.compile(r"[_ -]([mun]?s|(?:sec|second|min|minute|hour|day)s?|[hd]|[kmg]?bps|[kmgt]i?b)$")


class DposError(Exception):
    """Something failed, and the message says what."""

    exit_code = 1


class InputError(DposError):
    """A file or an argument is wrong."""

    exit_code = 2


def unknown(what: str, word: str, known: Iterable[str]) -> str:
    """Say that a word is not one of those known, and suggest the nearest."""
    options = list(known)
    meant = nearest(word, options)
    if meant is None:
        return f"unknown {what} {excerpt(word)}; choose from: {', '.join(options)}"
    hint = f"did you mean {meant!r}?"
    unit = _UNIT.search(word.casefold())
    if unit and not meant.casefold().endswith(f"_{unit[1]}"):
        hint += " Then convert the number to its unit"
    return f"unknown {what} {excerpt(word)}; {hint}"


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this is a slip for, or a longer or shorter form of; else None."""
    word = word.casefold()
    options = {option.casefold(): option for option in known}
    # Below three quarters, words that only share some letters would match: "end" and "demand".
    close = difflib.get_close_matches(word, options, n=1, cutoff=0.75)
    if close:
        return options[close[0]]
    related = [option for option in options if _are_related(word, option)]
    return options[related[0]] if len(related) == 1 else None


def _are_related(word: str, option: str) -> bool:
    shuffled = sorted(word) == sorted(option)
    cut_short = len(word) >= 3 and option.startswith(word)
    with_more_words = option in re.split(r"[_ -]", word)
    return shuffled or cut_short or with_more_words


def excerpt(text: object) -> str:
    """Quote a user's text for a message: escaped, and never long."""
    text = str(text)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def require_extra(extra: str, module: str, purpose: str) -> None:
    """Stop with the install command if an optional dependency is missing."""
    if importlib.util.find_spec(module) is None:
        raise DposError(
            f"{purpose} needs {module}, from the extra {extra!r}: "
            f"pip install 'dpos-market[{extra}]' (in a checkout: pip install '.[{extra}]')"
        )
