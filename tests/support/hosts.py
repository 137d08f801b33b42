"""Hosts on one switch, each with its own network, clock and home, and no way out."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.commands import BIN, need, need_program

MTU = "1500"


class Host:
    def __init__(self, stack, home, hidden=(), uptime=0):
        self.home = home
        self._stack = stack
        home.mkdir(exist_ok=True)
        hide = "".join(f"mount -t tmpfs none {other} && " for other in hidden)
        alone = [
            "--net",
            "--mount-proc",
            "--pid",
            "--time",
            f"--monotonic={uptime}",
            "--kill-child",
        ]
        script = f"{hide}ip link set lo up && echo up && exec sleep 3600"
        holder = self._start(["unshare", *alone, "sh", "-c", script], stdout=subprocess.PIPE)
        need(holder.stdout.readline(), "network and time namespaces")
        self.pid = Path(f"/proc/{holder.pid}/task/{holder.pid}/children").read_text().strip()
        self.on_its_network = ["nsenter", "-t", self.pid, "-n"]
        self._enter = [*self.on_its_network, "-m", "-p", "-T", f"--wd={home}"]

    def sh(self, script):
        """Run it to its end. What it leaves in the background ends with the host."""
        env = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "TMPDIR": str(self.home)}
        said = self.home / "said"
        with said.open("a") as file:
            done = subprocess.run(
                [*self._enter, "bash", "-ec", script], env=env, stdout=file, stderr=file
            )
        assert done.returncode == 0, said.read_text()[-3000:]

    def _start(self, words, **streams):
        process = self._stack.enter_context(subprocess.Popen(words, **streams))
        self._stack.callback(process.kill)
        return process


@contextmanager
def hosts(folder, *addresses):
    """A host for each address, which it has on eth0."""
    for program in ("ip", "unshare", "nsenter"):
        need_program(program)
    need(os.geteuid() == 0, "root")
    homes = [folder / address for address in addresses]
    for home in homes:
        home.mkdir()
    with ExitStack() as stack:
        switch = Host(stack, folder / "switch")
        switch.sh("ip link add switch type bridge && ip link set switch up")
        made = {}
        for n, (address, home) in enumerate(zip(addresses, homes, strict=True)):
            others = [other for other in homes if other != home]
            host = made[address] = Host(stack, home, others, uptime=10_000 * (len(homes) - n))
            ends = [f"port{n}", "netns", switch.pid, "type", "veth", "peer", "eth0"]
            subprocess.run(["ip", "link", "add", *ends, "netns", host.pid], check=True)
            switch.sh(f"ip link set port{n} mtu {MTU} master switch up")
            host.sh(f"ip address add {address}/24 dev eth0 && ip link set eth0 mtu {MTU} up")
        yield made
