"""What the operator is told as it happens: in the log, and in metrics, which name no tenant."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dpos.amounts import to_text
from dpos.errors import DposError
from dpos.files.market_file import market_to_data
from dpos.outcome import Outcome
from dpos.plumbing.address import Address
from dpos.plumbing.times import timestamp
from mvno_server.commands import AccountRefusedError, PolicyFailedError, RefusalError
from mvno_server.ledger.entries import (
    Change,
    ClockStep,
    Credit,
    Ending,
    Entry,
    NewTerms,
    Revision,
    Sale,
    TurnEntry,
)
from mvno_server.log import Log
from mvno_server.state.own_policy import PolicyError
from mvno_server.turns.state_machine import Turns

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)


class Metrics(Collector):
    """Counts events as they happen, and reads the market's state when scraped."""

    def __init__(self, turns: Turns, log: Log) -> None:
        self._machine = turns
        self._log = log
        self._registry = CollectorRegistry()
        self.turns: Counter[str] = Counter(dict.fromkeys(Outcome, 0))
        self.refusals: Counter[str] = Counter()
        self.endings: Counter[str] = Counter()
        self.turn_seconds = Histogram(
            "dpos_turn_seconds",
            "How long turns held a place in the window.",
            buckets=_BUCKETS,
            registry=self._registry,
        )

    def note(self, entries: Iterable[Entry]) -> None:
        """Tell of entries that are on disk."""
        for entry in entries:
            if isinstance(entry, Sale):
                self.turns[entry.outcome] += 1
                self._log.write(
                    "turn",
                    outcome=entry.outcome,
                    identity=entry.identity,
                    slice_id=entry.slice_id,
                    name=entry.name,
                    payment=to_text(entry.payment),
                )
            elif isinstance(entry, TurnEntry):
                self.turns[entry.outcome] += 1
                self._log.write("turn", outcome=entry.outcome)
            elif isinstance(entry, Ending):
                self.endings[entry.state] += 1
                self._log.write(entry.state, slice_id=entry.slice_id, **_refund_of(entry))
            elif isinstance(entry, Change):
                payment = to_text(entry.payment)
                self._log.write(
                    "changed", slice_id=entry.slice_id, payment=payment, **_refund_of(entry)
                )
            elif isinstance(entry, Credit):
                self._log.write(
                    "credit",
                    account=entry.account,
                    amount=to_text(entry.amount),
                    reference=entry.reference,
                )
            elif isinstance(entry, Revision):
                self._log.write("policy_revised", revision=entry.revision)
            elif isinstance(entry, NewTerms):
                self._log.write("new_terms", terms=market_to_data(entry.market))
            elif isinstance(entry, ClockStep):
                self._log.write("clock_step", seconds=entry.by / 1000, to=timestamp(entry.at))

    def note_repeat(self, slice_id: str, identity: str | None) -> None:
        """Tell of a key that had bought already."""
        self._log.write("repeated", slice_id=slice_id, identity=identity)

    def note_refusal(self, refusal: RefusalError) -> None:
        self.refusals[refusal.status.name] += 1
        fields = {"status": refusal.status.name, "reason": str(refusal)}
        if refusal.outcome:
            self.turns[refusal.outcome] += 1
            fields["outcome"] = refusal.outcome
        if isinstance(refusal, AccountRefusedError):
            fields["account"] = refusal.account
        self._log.write("refused", once=False, **fields)
        if isinstance(refusal, PolicyFailedError):
            self._log.write("policy_failed", error=refusal.cause)

    def note_if_policy_fails(self) -> None:
        """Tell of a policy that cannot post prices now, before a tenant finds that out."""
        committed = self._machine.committed
        try:
            if committed:
                committed.inventory.quote()
        except PolicyError as error:
            self._log.write("policy_failed", error=str(error))

    def expose(self, address: Address) -> Address:
        """Serve /metrics over HTTP, and say where."""
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        try:
            server, _ = start_http_server(address.port, address.host, self._registry)
        except OSError as error:
            raise DposError(f"cannot serve metrics on {address}: {error.strerror}") from None
        return Address(address.host, server.server_port)

    def collect(self) -> Iterator[Metric]:
        for name, text, label, counts in (
            ("dpos_turns", "Turns finished since start-up.", "outcome", self.turns),
            ("dpos_refusals", "Requests refused, by gRPC status.", "status", self.refusals),
            (
                "dpos_slices_ended",
                "Slices released, revoked, or at the end of a lease.",
                "state",
                self.endings,
            ),
        ):
            counter = CounterMetricFamily(name, text, labels=[label])
            for value, count in list(counts.items()):
                counter.add_metric([str(value)], count)
            yield counter
        yield CounterMetricFamily("dpos_log_dropped", "Log lines dropped.", self._log.dropped)
        committed, window = self._machine.committed, self._machine.window
        yield GaugeMetricFamily("dpos_leader", "1 while this server leads.", float(bool(committed)))
        yield GaugeMetricFamily("dpos_waiting", "Tenants in the queue.", len(window.line))
        yield GaugeMetricFamily("dpos_quoted", "Places taken in the window.", len(window.places))
        if committed is None:
            return
        market, inventory = committed.inventory.market, committed.inventory
        yield GaugeMetricFamily("dpos_slices", "Active slices.", inventory.slices)
        yield GaugeMetricFamily("dpos_revenue", "Payments less refunds.", float(inventory.revenue))
        gauges = [
            ("dpos_sold", "Units sold.", inventory.sold),
            ("dpos_capacity", "Units in all.", market.capacity),
        ]
        with suppress(PolicyError):
            gauges.append(("dpos_price", "The price of a unit.", inventory.quote()))
        for name, text, amounts in gauges:
            gauge = GaugeMetricFamily(name, text, labels=["resource"])
            for resource, units in zip(market.names, amounts, strict=True):
                gauge.add_metric([resource], float(units))
            yield gauge


def _refund_of(entry: Change | Ending) -> dict[str, Any]:
    return {"refund": to_text(entry.refund)} if entry.refund else {}
