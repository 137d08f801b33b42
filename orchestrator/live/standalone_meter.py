"""A standalone meter in front of an MVNO, for clients in any language."""

import signal
import time
from typing import Any

from dpos.errors import InputError
from dpos.meter.relay import Relay
from dpos.meter.tally import DOWN, UP, Tally
from dpos.plumbing.address import Address, is_loopback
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
