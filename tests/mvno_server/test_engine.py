"""When commands go to the writer."""

import asyncio
import time

import pytest

from dpos.plumbing.times import Clock
from dpos.v1 import market_pb2 as pb
from mvno_server.ledger import open_ledger
from mvno_server.serve import engine as engines
from mvno_server.serve.metrics import Metrics
from mvno_server.turns.state_machine import Turns
from mvno_server.turns.window import Caller, Window
from mvno_server.writer.leadership import Leadership
from tests.support.markets import market


class Silence:
    def write(self, *_, **__):
        pass


@pytest.fixture
def with_quotes(tmp_path):
    """Runs a story on an engine that has quotes out, and gives the size of each commit."""

    async def run(ledger, story, quotes):
        commits, append = [], ledger.append
        leadership = Leadership(ledger, market(), Clock(), Silence().write)
        turns = Turns(Window(quotes, 10, 600, time.monotonic), Clock(), time.monotonic)
        engine = engines.Engine(turns, leadership, Metrics(turns, Silence()))
        engine.finish_batch(leadership.start())
        ledger.append = lambda rows, *rest: (commits.append(len(rows)), append(rows, *rest))
        calls = []
        for n in range(quotes):
            call = turns.begin(Caller(None, str(n)))
            calls.append(call)
            await engine.next_action(call)
            turns.hear(call, pb.NegotiateRequest(open=pb.Open()))
            await engine.next_action(call)
        await asyncio.wait_for(story(engine, calls), 30)
        assert engine.close(30)
        return commits

    with open_ledger(str(tmp_path / "ledger.db"), writer=True) as ledger:
        yield lambda story, quotes: asyncio.run(run(ledger, story, quotes))


def decline(engine, call):
    engine.turns.hear(call, pb.NegotiateRequest(decline=pb.Decline()))
    return engine.next_action(call)


def test_decisions_that_follow_each_other_closely_share_a_commit(with_quotes, monkeypatch):
    monkeypatch.setattr(engines, "_LONGEST_GATHERING", 600)

    async def story(engine, calls):
        ends = []
        for call in calls[:-1]:
            ends.append(decline(engine, call))
            for _ in range(5):
                await asyncio.sleep(0)
        await asyncio.gather(*ends)

    assert with_quotes(story, 9) == [8], "and the one that stays silent is not waited for"


def test_a_loop_that_never_rests_cannot_keep_a_decision_from_the_writer(with_quotes):
    async def story(engine, calls):
        end = decline(engine, calls[0])
        while not end.done():
            engine.settle()
            await asyncio.sleep(0)

    assert with_quotes(story, 2) == [1]
