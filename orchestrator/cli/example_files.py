"""The command that writes the example files."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from dpos.plumbing.command import JsonFlag, examples, print_json
from dpos.plumbing.help_steps import WRITE_EXAMPLES
from orchestrator.example_files import write_examples

app = typer.Typer()


@app.command("examples", epilog=examples(WRITE_EXAMPLES))
def example_files(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it is missing.")],
    as_json: JsonFlag = False,
) -> None:
    """Write the example files into a folder. A file that you have changed is kept."""
    copied = write_examples(folder)
    for path in copied.kept:
        warnings.warn(
            f"{path} differs from the example, and was kept; to get the example, move it away",
            stacklevel=1,
        )
    if as_json:
        print_json({fate: list(map(str, paths)) for fate, paths in copied._asdict().items()})
        return
    there = len(copied.unchanged) + len(copied.kept)
    already = f" Already there: {there}." if there else ""
    print(f"Example files written to {folder}: {len(copied.written)}.{already}")
