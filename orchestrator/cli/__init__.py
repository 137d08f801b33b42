"""dpos-market. A command parses, calls `orchestrator.api`, and prints.

It is the top layer, and may import any other folder. `sizes` and `meter` have no public
function, so they call `live`.
"""

from dpos.plumbing.command import new_app, run_app
from orchestrator.cli import example_files, markets, research, wire

app = new_app("Run, simulate, measure and study markets for network slices.", "dpos-market run")
for commands in (markets, research, wire, example_files):
    app.add_typer(commands.app)


def main() -> None:
    run_app(app)
