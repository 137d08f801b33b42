"""An MVNO's machine: the real turns, leadership and writer, in simulated time."""

from dpos.v1 import market_pb2 as pb
from mvno_server.commands import RefusalError, Status
from mvno_server.ledger.base import LedgerError
from mvno_server.turns.state_machine import Turns
from mvno_server.turns.window import Window
from mvno_server.writer.leadership import Leadership
from tenant_client.network.interface import CallError
from tests.faults.database import Session
from tests.faults.world import Crash, WallClock


class Machine:
    """Keeps a server running, and now and then does it harm."""

    def __init__(self, world, database, market, window):
        self.world, self.database, self.market, self.window = world, database, market, window
        self.clock, self.server = WallClock(world), None
        world.after(0, self._start)
        world.after(0.25, self._tick)

    def crash(self):
        server, self.server = self.server, None
        for end in list(server.ends.values()):
            end.finish(CallError(Status.UNAVAILABLE, "connection reset"))
        # The database takes a while to notice.
        self.world.after(self.world.dice.uniform(0, 2), server.session.close)
        self.world.after(self.world.dice.uniform(0.1, 3), self._start)

    def _start(self):
        self.server = Server(self)
        try:
            self.server.finish_batch(self.server.leadership.start())
        except (Crash, LedgerError):
            self.crash()

    def _tick(self):
        world = self.world
        world.after(0.25, self._tick)
        if world.strikes("a step of the clock", 0.004):
            self.clock.offset += world.dice.choice([-1, 1]) * world.dice.choice([500, 4000, 10**7])
        if self.server and world.strikes("a crash", 0.004):
            self.crash()
        if self.server and world.strikes("the lead is taken away", 0.004):
            self.server.session.close()
        if self.server:
            self.server.turns.tick()
            self.server.settle()


class Server:
    """One process. It does for `Turns` what `engine` and `service` do."""

    def __init__(self, machine):
        self._machine, self._world = machine, machine.world
        self.session, self.ends = Session(machine.database), {}
        self.leadership = Leadership(self.session, machine.market(), machine.clock, self._log)
        window = Window(machine.window, 64, 2.0, self._timer)
        self.turns = Turns(window, machine.clock, self._timer)

    def accept(self, end, caller, method, request):
        """A call has come in."""
        if method == "GetPrices":
            try:
                end.say(self.turns.prices(request))
                end.finish(None)
            except RefusalError as refusal:
                end.finish(_error_of(refusal))
            return
        if method == "Negotiate":
            call = self.turns.begin(caller)
        elif method == "GetBalance":
            call = self.turns.ask_balance(caller, request.name)
        else:
            call = self.turns.ask(caller, request.key, release=method == "ReleaseSlice")
        self.ends[call], end.on_event = end, lambda: self._listen(call)
        self.settle()

    def finish_batch(self, result):
        if self._machine.server is self:
            self.turns.finish_batch(result)
            self.settle()

    def settle(self):
        turns, dice = self.turns, self._world.dice
        actions, turns.actions = turns.actions, []
        for call, action in actions:
            end = self.ends[call]
            if isinstance(action.say, pb.Slice):
                end.say(pb.GetSliceResponse(slice=action.say))
            elif action.say is not None:
                end.say(action.say)
            until = action.listen_until
            if until is None:
                refusal = action.refusal
                self.ends.pop(call).finish(refusal and _error_of(refusal))
            else:
                end.listening_until = until
                self._world.after(0, self._listen, call)
                self._world.after(until - self._world.now + 1e-6, self._listen, call)
        if turns.commands.ready:
            self._world.after(dice.expovariate(200), self._work, turns.commands.send())

    def _listen(self, call):
        end = self.ends.get(call)
        if self._machine.server is not self or end is None:
            return
        if end.gone:
            del self.ends[call]
            self.turns.leave(call)
        elif end.listening_until and (end.unread or self._world.now > end.listening_until):
            end.listening_until = None
            self.turns.hear(call, end.unread.pop(0) if end.unread else TimeoutError())
        self.settle()

    def _work(self, commands):
        if self._machine.server is self:
            try:
                result = self.leadership.work(commands)
            except Crash:
                return self._machine.crash()
            slow = commands and self._world.strikes("the disk stalls", 0.005)
            seconds = self._world.dice.uniform(1, 8) if slow else self._world.dice.expovariate(50)
            self._world.after(seconds, self.finish_batch, result)
        return None

    def _timer(self):
        return self._world.now

    def _log(self, event, **fields):
        self._world.note(event, fields)


def _error_of(refusal):
    return CallError(refusal.status, str(refusal), outcome=refusal.outcome)
