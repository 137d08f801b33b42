"""A standalone meter in front of an MVNO, for clients in any language."""

import os
import signal
import time
from pathlib import Path
from typing import Any

from dpos.errors import InputError
from dpos.files.output import write_csv, write_file
from dpos.meter.relay import Relay
from dpos.meter.tally import COLUMNS, DOWN, UP, Tally
from dpos.plumbing.address import Address, is_loopback
from dpos.plumbing.command import to_json
from orchestrator.progress import tell


def run_meter(listen: Address, mvno: Address, *, insecure: bool) -> dict[str, Any]:
    """Relay until Ctrl-C or SIGTERM. Returns the total, and each connection's layers."""
    if not insecure and not is_loopback(listen):
        raise InputError(
            f"other machines can reach {listen}, and through it the MVNO: "
            "use a loopback address, or pass --insecure"
        )
    closed: list[tuple[Address, Tally]] = []

    def report(client: Address, tally: Tally) -> None:
        closed.append((client, tally))
        up, down = (tally.counts[direction]["tcp_payload"] for direction in (UP, DOWN))
        tell(f"{client}: {up:,} B up, {down:,} B down")

    # A script's background job starts with SIGINT ignored, and this is how the meter is read.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    relay = Relay(listen, mvno, report)
    try:
        tell(f"listening on {relay.address}, in front of {mvno}; Ctrl-C prints the layers")
        while True:
            time.sleep(0.2)
    except KeyboardInterrupt:
        relay.close()
    return {
        "wire": Tally.total(tally for _, tally in closed).to_data(),
        "connections": [{"client": str(client), "wire": t.to_data()} for client, t in closed],
    }


def check_out(file: Path) -> None:
    """Refuse now a file that could not be written after the measuring."""
    if file.suffix.lower() not in (".csv", ".json"):
        raise InputError(f"{file}: its name must end in .csv or .json")
    if file.is_dir() or not os.access(file.parent, os.W_OK):
        raise InputError(f"{file}: cannot write there; name a file in a folder of yours")


def write_connections(file: Path, measured: dict[str, Any]) -> None:
    """As JSON, what `run_meter` gave. As CSV, a row for each direction of each connection."""
    if file.suffix.lower() == ".json":
        write_file(file, to_json(measured, indent=1) + "\n")
        return
    rows = []
    for number, connection in enumerate(measured["connections"], 1):
        wire = connection["wire"]
        link = [wire["retransmissions"], wire["link_rtt_ms"]]
        for direction in (UP, DOWN):
            sizes = map(wire[direction].get, COLUMNS)
            rows.append([number, connection["client"], direction, *sizes, *link])
    header = ["connection", "client", "direction", *COLUMNS, "retransmissions", "link_rtt_ms"]
    write_csv(file, header, rows)
