"""Sell bandwidth on a routed link between network namespaces, and measure what each tenant gets.

It needs Linux, root and iperf3, and touches nothing outside the namespaces that it makes.
It exits with 1 if a slice misses its rate on the link that is sold out.
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import Any

from dpos.plumbing.command import columns

MARKET = """
market = {{ slot_seconds = 1 }}
[[resources]]
name = "bandwidth"
unit = "Mbit/s"
capacity = {mbps}
cost = 0.01
floor = 0.02
ceiling = 1
"""
CONFIG = """
tc = {{ interface = "out", link_mbps = {mbps} }}
tenants = {{ video = "10.77.0.11", meters = "10.77.0.12" }}
"""
RECEIVERS = {"video": "10.77.0.11", "meters": "10.77.0.12", "flood": "10.77.0.99"}
SENDER, PORTS = "10.78.0.2", range(5201, 5204)
SOLD_OUT, FLOOD_MBPS = {"video": 9, "meters": 1}, 20
SAMPLES, SAMPLE_SECONDS, TOLERANCE = 18, 5, 0.1
DATAGRAM = 1400
BIN = Path(sys.executable).parent


class Testbed:
    """The senders are in `source`, and the receivers in `edge`. `core` routes, and has the MVNO."""

    def __init__(self, stack: ExitStack, mbps: int) -> None:
        self._stack, self.folder = stack, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.source, self.core, self.edge = (
            stack.enter_context(_namespace(role)) for role in ("source", "core", "edge")
        )
        self.run("ip", "link", "add", "out", "type", "veth", "peer", "in", "netns", self.edge)
        self.run("ip", "link", "add", "in", "type", "veth", "peer", "out", "netns", self.source)
        for space, device, addresses in (
            (self.source, "out", [SENDER]),
            (self.core, "in", ["10.78.0.1"]),
            (self.core, "out", ["10.77.0.1"]),
            (self.edge, "in", RECEIVERS.values()),
        ):
            for address in addresses:
                self.run("ip", "address", "add", f"{address}/24", "dev", device, space=space)
            for link in ("lo", device):
                self.run("ip", "link", "set", link, "up", space=space)
        self.run("ip", "route", "add", "default", "via", "10.78.0.1", space=self.source)
        self.run("ip", "route", "add", "default", "via", "10.77.0.1", space=self.edge)
        self.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        for name, text in (("market.toml", MARKET), ("provision.toml", CONFIG)):
            (self.folder / name).write_text(text.format(mbps=mbps))
        mvno = self.start(BIN / "dpos-mvno", "serve", "market.toml", "--ledger", "market.db")
        if not any(line.startswith("listening") for line in mvno.stdout or ()):
            sys.exit("the MVNO did not start")
        self.provisioner = self.provision()
        for port in PORTS:
            self.start(
                "iperf3", "--server", "--port", port, "--logfile", os.devnull, space=self.source
            )

    def start(self, *command: object, space: str = "") -> "subprocess.Popen[str]":
        inside = ["ip", "netns", "exec", space or self.core, *map(str, command)]
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                inside, cwd=self.folder, stdout=subprocess.PIPE, stderr=log, text=True
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def run(self, *command: object, space: str = "") -> str:
        said = (process := self.start(*command, space=space)).communicate()[0]
        if process.returncode:
            sys.exit(f"{command} failed: {said}{(self.folder / 'log').read_text()[-500:]}")
        return said

    def provision(self) -> "subprocess.Popen[str]":
        return self.start(BIN / "dpos-mvno", "provision", "provision.toml", "--ledger", "market.db")

    def tenant(self, action: str, name: str, mbps: int, seconds: float = 600) -> Any:
        text = f'name = "{name}"\nvalue = 1e6\nduration = {seconds}\ndemand.bandwidth = {mbps}'
        (self.folder / f"{name}.toml").write_text(text)
        return json.loads(self.run(BIN / "dpos-tenant", action, f"{name}.toml", "--json"))

    def wait_for(self, *mbps: int) -> float:
        """The time at which the kernel has lanes of just these rates."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            shown = subprocess.check_output(
                ["tc", "-n", self.core, "class", "show", "dev", "out"], text=True
            )
            if sorted(map(int, re.findall(r"htb d905:\w\w .*? rate (\d+)Mbit", shown))) == sorted(
                mbps
            ):
                return time.time()
            time.sleep(0.02)
        sys.exit(f"the lanes never became {mbps}: {(self.folder / 'log').read_text()[-500:]}")

    def receive(self, name: str, *options: object) -> "subprocess.Popen[str]":
        port = PORTS[list(RECEIVERS).index(name)]
        ends = "--client", SENDER, "--port", port, "--bind", RECEIVERS[name], "--reverse"
        return self.start("iperf3", *ends, *options, space=self.edge)

    def receive_udp(self, name: str, mbps: int) -> Iterator[float]:
        """Start a stream at this rate. Gives the Mbit/s of payload that arrive in each sample."""
        stream = "--udp", "--bitrate", f"{mbps}M", "--length", DATAGRAM
        length = "--time", (SAMPLES + 2) * SAMPLE_SECONDS, "--interval", SAMPLE_SECONDS
        receiver = self.receive(name, *stream, *length, "--format", "k", "--forceflush")
        lines = (re.search(r"([\d.]+) Kbits/sec", line) for line in receiver.stdout or ())
        return (float(found[1]) / 1000 for found in lines if found)

    def other_packets(self) -> int:
        """How many packets that belong to no slice have come to the link, sent on or dropped."""
        shown = self.run("tc", "-s", "class", "show", "dev", "out", "classid", "d905:2")
        sent, dropped = re.findall(r"(\d+) pkt \(dropped (\d+)", shown)[0]
        return int(sent) + int(dropped)

    def measure(self) -> dict[str, float]:
        """The Mbit/s of TCP payload that each receives, all sending at once as fast as they can."""
        receivers = {}
        for name in RECEIVERS:
            streams = 8 if name == "flood" else 1
            receivers[name] = self.receive(name, "--time", 5, "--json", "--parallel", streams)
        # The first second and the last are left out, since then not all of them are sending.
        seconds = {
            n: json.loads(one.communicate()[0])["intervals"][1:4] for n, one in receivers.items()
        }
        return {
            n: fmean(s["sum"]["bits_per_second"] for s in some) / 1e6 for n, some in seconds.items()
        }


@contextmanager
def _namespace(role: str) -> Iterator[str]:
    subprocess.run(["ip", "netns", "add", name := f"dpos-{role}-{os.getpid()}"], check=True)
    try:
        yield name
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


def steps(bed: Testbed) -> Iterator[dict[str, Any]]:
    """After each step: how long the kernel took to follow, and what each then gets."""

    def step(what: str, action: Callable[[], float | None], *mbps: int) -> dict[str, Any]:
        began = time.time()
        began = action() or began
        return {"step": what, "seconds": bed.wait_for(*mbps) - began, "mbps": bed.measure()}

    def buy() -> None:
        bed.tenant("rent", "video", 20)
        bed.tenant("rent", "meters", 10)

    def do(*order: Any) -> Callable[[], None]:
        return lambda: bed.tenant(*order) and None

    def break_it() -> None:
        bed.provisioner.kill()
        bed.run("tc", "qdisc", "del", "dev", "out", "root")
        bed.provisioner = bed.provision()

    def expire() -> float:
        bed.tenant("release", "meters", 10)
        end = bed.tenant("rent", "meters", 7, 4)["expires_at"]
        bed.wait_for(7)
        return datetime.fromisoformat(end).timestamp()

    yield step("video buys 20, and meters 10", buy, 20, 10)
    yield step("video changes to 30", do("change", "video", 30), 30, 10)
    yield step("the provisioner is killed, and its rules deleted", break_it, 30, 10)
    yield step("video releases", do("release", "video", 30), 10)
    yield step("a short slice of meters expires", expire)


def sold_out(bed: Testbed) -> dict[str, Any]:
    """Each tenant is sent twice its rate, beside a flood, for longer than ARP's entries last."""
    for name, mbps in SOLD_OUT.items():
        bed.tenant("rent", name, mbps)
    bed.wait_for(*SOLD_OUT.values())
    next(bed.receive_udp("flood", FLOOD_MBPS), None)  # The flood has filled its queue by then.
    began, packets = time.monotonic(), bed.other_packets()
    streams = {name: bed.receive_udp(name, 2 * mbps) for name, mbps in SOLD_OUT.items()}
    samples = {name: list(islice(stream, SAMPLES)) for name, stream in streams.items()}
    flood = (bed.other_packets() - packets) * DATAGRAM * 8 / (time.monotonic() - began) / 1e6
    good = {
        name: sum(abs(sample / mbps - 1) <= TOLERANCE for sample in samples[name])
        for name, mbps in SOLD_OUT.items()
    }
    held = set(good.values()) == {SAMPLES} and flood >= (1 - TOLERANCE) * FLOOD_MBPS
    return {"mbps": samples, "good_samples": good, "flood_mbps": flood, "held": held}


def print_steps(done: list[dict[str, Any]]) -> None:
    rows = [
        [one["step"], f"{one['seconds']:.2f}", *(f"{n:.1f}" for n in one["mbps"].values())]
        for one in done
    ]
    header = ["step", "s to take effect", *(f"{name}, Mbit/s" for name in RECEIVERS)]
    print(columns([header, *rows]), end="\n\n")


def print_sold_out(found: dict[str, Any]) -> None:
    rows = [["slice", "bought", "least", "most", f"samples within {TOLERANCE:.0%}"]]
    for name, mbps in SOLD_OUT.items():
        samples = found["mbps"][name] or [0]
        good = f"{found['good_samples'][name]} of {SAMPLES}"
        rows.append([name, str(mbps), f"{min(samples):.2f}", f"{max(samples):.2f}", good])
    print(columns(rows))
    print(f"The flood came at {found['flood_mbps']:.1f} Mbit/s, of {FLOOD_MBPS} that were meant.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    as_json = parser.parse_args().json
    if (
        sys.platform != "linux"
        or os.geteuid()
        or not all(map(shutil.which, ("ip", "tc", "iperf3")))
    ):
        sys.exit("the testbed needs Linux, root, iproute2 and iperf3")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Five steps on a link of 50 Mbit/s, in about 40 s.", file=sys.stderr)
    with ExitStack() as stack:
        done = list(steps(Testbed(stack, 50)))
    print("Then 90 s on a link of 10 Mbit/s that is sold out and flooded.", file=sys.stderr)
    with ExitStack() as stack:
        found = sold_out(Testbed(stack, sum(SOLD_OUT.values())))
    if as_json:
        print(json.dumps({"steps": done, "sold_out": found}))
    else:
        print_steps(done)
        print_sold_out(found)
    if not found["held"]:
        sys.exit("a slice missed its rate, or the flood fell short; a busy machine can cause both")


if __name__ == "__main__":
    main()
