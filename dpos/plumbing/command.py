"""What the three commands share: their options, their output and how they fail."""

import copy
import functools
import gc
import inspect
import json
import os
import signal
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from decimal import Decimal
from typing import Annotated, Any, NoReturn

import typer

from dpos import __version__
from dpos.errors import DposError
from dpos.plumbing.terminal import escape_output
from dpos.plumbing.times import for_people

MAX_SPANS = 48

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def new_app(summary: str, example: str, first: Sequence[str] = ()) -> typer.Typer:
    """A command with subcommands, --help and --version."""
    app = typer.Typer(
        help=summary,
        epilog=examples(example, first=first),
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def options(
        version: Annotated[
            bool,
            typer.Option("--version", help="Print the version.", is_eager=True, callback=_version),
        ] = False,
    ) -> None:
        pass

    return app


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a group of options as one parameter.

    A group is a dataclass whose fields are written as typer's parameters are. Users see its
    fields as ordinary options, in the parameter's place, and the command gets an instance.

        @dataclass(frozen=True)
        class MvnoOptions:
            mvno: Annotated[str, typer.Option(help="The MVNO.")] = DEFAULT_ADDRESS

        @app.command()
        @with_option_groups
        def prices(where: MvnoOptions, as_json: JsonFlag = False) -> None: ...
    """
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**given: object) -> None:
        instances = {}
        for name, group in groups.items():
            options = {field.name: given.pop(field.name) for field in fields(group)}
            instances[name] = group(**options)
        command(**given, **instances)

    # Typer learns a command's options from these two, and passes every one by name.
    by_name = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def examples(*commands: str, first: Sequence[str] = ()) -> str:
    """The end of a help page: examples, and the steps that they need in an empty folder."""
    example = _unwrapped("Example:", commands)
    if not first:
        return example
    steps = _unwrapped("To try that in an empty folder, first run:", first)
    return f"{example}\n\n{steps}"


def run_app(app: typer.Typer) -> None:
    """Run a command. What users can mend ends in one message, never a traceback."""
    # gRPC's own log lines would repeat our errors in other words.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # For the processes that we start: arrays are small, and BLAS threads make forking unsafe.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A pydantic plug-in would be shown every tenant's file, and looking for one takes 30 ms.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # What is imported lives until exit, where collecting it would take a sixth of a `rent`.
    gc.freeze()
    plain_warnings()
    escape_output()
    # SIGTERM unwinds as Ctrl-C does, so that whatever we started is stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _with_only(app, sys.argv[1:2])()
    except DposError as error:
        _fail(str(error), error.exit_code)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def print_json(data: Mapping[str, object]) -> None:
    """Print the one JSON object of --json."""
    print(to_json(data), flush=True)


def to_json(data: Mapping[str, object], indent: int | None = None) -> str:
    """JSON in which amounts are numbers."""
    return json.dumps(data, default=_number, allow_nan=False, indent=indent)


def figure(number: Decimal | float, *, beside: Decimal | float = 0, digits: int = 7) -> str:
    """A number for people, with up to so many significant digits. Its whole part is never rounded.

    A difference, such as a profit, is no more exact than the larger number that it came from.
    Give that as `beside`, and what is only rounding shows as 0.
    """
    text = in_column(number, max(abs(float(number)), abs(float(beside))), digits)
    return text.rstrip("0").rstrip(".") if "." in text else text


def brief(number: Decimal | float, *, beside: Decimal | float = 0, digits: int = 4) -> str:
    """A `figure` to be read at a glance."""
    return figure(number, beside=beside, digits=digits)


def in_column(number: Decimal | float, largest: Decimal | float, digits: int = 4) -> str:
    """A number with the decimal places that give the largest of its column so many digits."""
    whole_digits = Decimal(float(largest)).adjusted() + 1
    places = max(0, digits - whole_digits) if largest else 0
    return f"{number:z,.0f}" if places == 0 else f"{float(number):z,.{places}f}"


def counted(number: int, noun: str) -> str:
    """As "1 tenant" or "2 tenants"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def columns(rows: Sequence[Sequence[str]]) -> str:
    """A plain table: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        cells[0] = row[0].ljust(widths[0])
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def span_table(what: str, spans: Sequence[tuple[str, str, Mapping[str, Decimal]]]) -> str:
    """A figure for each resource over time, from the times of `timestamp`, in the user's zone."""
    if not spans:
        return f"Nothing is {what}."
    rows = [
        [for_people(start), for_people(end), *map(figure, figures.values())]
        for start, end, figures in spans[:MAX_SPANS]
    ]
    _, _, first_figures = spans[0]
    header = [f"{what} from", "until", *first_figures]
    table = columns([header, *rows])
    return f"{table}\nMore rows are in --json." if len(spans) > len(rows) else table


def _unwrapped(heading: str, commands: Sequence[str]) -> str:
    """Typer does not wrap a paragraph that starts with a backspace."""
    return "\n  ".join([f"\b\n{heading}", *commands])


def _with_only(app: typer.Typer, names: Sequence[str]) -> typer.Typer:
    """Typer builds the options of every subcommand at each start, so give it only the one named."""
    chosen = [
        command
        for command in app.registered_commands
        if command.callback and (command.name or command.callback.__name__) in names
    ]
    smaller = copy.copy(app)
    smaller.registered_commands = chosen or app.registered_commands
    return smaller


def _number(exact: object) -> float:
    if not isinstance(exact, Decimal):
        raise TypeError(f"{type(exact).__name__} is not JSON data")
    return float(exact)


def _version(asked: bool) -> None:
    if asked:
        print(f"dpos-market {__version__}")
        raise typer.Exit


def _fail(message: str, exit_code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(exit_code)


def plain_warnings() -> None:
    """Show a warning as one line, without our file and source."""
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"
