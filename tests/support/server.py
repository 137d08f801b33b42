"""A real MVNO process."""

import json
import signal
import subprocess
from urllib.request import ProxyHandler, build_opener

import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from dpos.files.market_file import market_to_data
from dpos.plumbing.times import wall_clock
from mvno_server.admin import views
from mvno_server.admin.audit import audit
from mvno_server.ledger import open_ledger
from tests.support.commands import command


class Server:
    def __init__(self, folder, market, ledger, options, wrapper, programs):
        folder.mkdir()
        self.market_file = folder / "market.toml"
        self.market_file.write_text(tomli_w.dumps(market_to_data(market)))
        self.ledger = str(ledger or folder / "ledger.db")
        self.log_file = folder / "log.jsonl"
        self.address = "127.0.0.1:0"
        self._options, self._wrapper, self._programs = options, wrapper, programs
        self.start()

    def start(self):
        """Start, or start again on the same port."""
        arguments = ["serve", self.market_file, "--ledger", self.ledger, "--listen", self.address]
        arguments += ["--stop-on-eof", "--metrics", "127.0.0.1:0", *self._options]
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._wrapper, *command(self._programs / "dpos-mvno", *arguments)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.banner, metrics, listening = (self.process.stdout.readline() for _ in range(3))
        assert listening, self.log_file.read_text()
        self._metrics, self.address = metrics.split()[-1], listening.split()[-1]

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait(20)
        self.process.stdin.close()
        self.process.stdout.close()
        return self.process.returncode

    def restart(self):
        self.stop()
        self.start()

    def scrape(self):
        with build_opener(ProxyHandler({})).open(self._metrics, timeout=20) as page:
            return page.read().decode()

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.scrape())
        samples = (sample for family in families for sample in family.samples)
        return next((s.value for s in samples if (s.name, s.labels) == (name, labels)), 0)

    def events(self):
        return [json.loads(line) for line in self.log_file.read_text().split("\n")[:-1]]

    def slices(self):
        with open_ledger(self.ledger) as ledger:
            return list(views.slices(ledger, wall_clock()))

    def audit(self):
        with open_ledger(self.ledger) as ledger:
            return audit(ledger)
