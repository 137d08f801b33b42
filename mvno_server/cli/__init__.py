"""The `dpos-mvno` command. Each function parses, calls and prints.

May import every folder of the server's, and imports the heavy ones only when they are used.
"""

from dpos.plumbing.command import new_app, run_app
from dpos.plumbing.help_steps import WITH_FILES
from mvno_server.cli import accounts, changing, following, reading, serving

app = new_app(
    "Run an MVNO, change it while it runs, and provide what it sells.",
    "dpos-mvno serve examples/market.toml --ledger market.db",
    first=WITH_FILES,
)
for commands in (serving, reading, changing, accounts, following):
    app.add_typer(commands.app)


def main() -> None:
    run_app(app)
