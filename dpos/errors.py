"""The errors that a user is meant to read, each with its exit code."""

import difflib
import importlib.util
from collections.abc import Iterable


class DposError(Exception):
    """Something failed, and the message says what."""

    exit_code = 1


class InputError(DposError):
    """A file or an argument is wrong."""

    exit_code = 2


def unknown(what: str, word: str, known: Iterable[str]) -> str:
    """Say that a word is not one of those known, and suggest the nearest."""
    options = list(known)
    near = difflib.get_close_matches(word.casefold(), options, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from: {', '.join(options)}"
    return f"unknown {what} {excerpt(word)}; {hint}"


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
