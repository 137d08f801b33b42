"""A tenant's network, on which messages are lost, late and repeated."""

from dpos.v1 import market_pb2 as pb
from mvno_server.turns.window import Caller
from tenant_client.network.interface import QUIET_SECONDS, CallError, Endpoint, Status
from tests.faults.world import Crash, Inbox


class Way:
    """One direction of a call. As in TCP, nothing overtakes, or follows what was lost."""

    def __init__(self, world):
        self._world, self._free_at, self._lost = world, 0, False

    def carry(self, deliver, *message):
        world = self._world
        self._lost = self._lost or world.strikes("a message is lost", 0.004)
        late = world.strikes("a message is late", 0.01)
        seconds = world.dice.uniform(0.5, 6) if late else world.dice.expovariate(30)
        self._free_at = max(self._free_at + 1e-6, world.now + seconds)
        if not self._lost:
            world.after(self._free_at - world.now, deliver, *message)


class End:
    """The server's end of a call."""

    def __init__(self, world, inbox):
        self._down, self._inbox = Way(world), inbox
        self.unread, self.gone, self.listening_until = [], False, None
        self.on_event = lambda: None

    def say(self, message):
        self._down.carry(self._inbox.put, message)

    def finish(self, error):
        self._down.carry(self._inbox.put, error)

    def hear(self, request):
        self.unread.append(request)
        self.on_event()

    def hang_up(self):
        self.gone = True
        self.on_event()


class Stream:
    """The tenant's end of a call."""

    def __init__(self, channel, method, request=None):
        self._channel, self._world, self._inbox = channel, channel.world, Inbox()
        self._up, self._end = Way(channel.world), End(channel.world, self._inbox)
        self._sent, self._sold = [], False
        self._up.carry(self._arrive, method, request)

    def send(self, request, *, last=False):
        self._sent.append(request)
        decides = request.HasField("purchase") or request.HasField("amendment")
        if decides and self._world.strikes("a decision outlives its connection", 0.03):
            self._world.after(self._world.dice.uniform(0.3, 1.9), self._end.hear, request)
            self._cut()
        self._up.carry(self._end.hear, request)
        if self._world.strikes("a message is repeated", 0.01):
            self._up.carry(self._end.hear, request)
        if last:
            self._up.carry(self._end.hear, None)

    def receive(self):
        world, patience = self._world, QUIET_SECONDS + self._channel.wait
        if world.strikes("a tenant crashes", 0.01):
            raise Crash
        if world.strikes("a connection is cut at the tenant alone", 0.01):
            self._cut()
        world.wait(patience, self._inbox)
        if not self._inbox.messages:
            raise CallError(Status.DEADLINE_EXCEEDED, "no answer")
        message = self._inbox.messages.pop(0)
        if isinstance(message, CallError):
            raise message
        if isinstance(message, pb.NegotiateResponse):
            self._sold |= message.result.verdict == pb.VERDICT_SUCC
        return message

    def close(self):
        if self._up:
            self._up.carry(self._end.hang_up)
        if self._sold and self._world.strikes("a whole turn is repeated", 0.05):
            again = Stream(self._channel, "Negotiate")
            for request in self._sent:
                again.send(request)

    def _cut(self):
        self._up = None
        raise CallError(Status.UNAVAILABLE, "connection reset")

    def _arrive(self, method, request):
        server = self._channel.machine.server
        if server:
            server.accept(self._end, self._channel.caller, method, request)
        else:
            self._end.finish(CallError(Status.UNAVAILABLE, "refused", reached=False))


class Channel:
    def __init__(self, world, machine, caller, wait):
        self.world, self.machine, self.caller, self.wait = world, machine, caller, wait

    def ask(self, method, requests):
        return [self._ask(method, request) for request in requests]

    def negotiate(self):
        return Stream(self, "Negotiate")

    def close(self):
        pass

    def _ask(self, method, request):
        if self.world.strikes("a call is repeated", 0.01):
            Stream(self, method, request)
        try:
            return Stream(self, method, request).receive()
        except CallError as error:
            if error.status is not Status.NOT_FOUND:
                raise
        return None


class Network:
    """The address `mvno:N` leads to machine N."""

    def __init__(self, world, machines, identity):
        self._world, self._machines, self._identity = world, machines, identity

    def endpoints(self, name):
        return [Endpoint(name, name, name)]

    def open(self, endpoint, wait):
        caller = Caller(self._identity, f"port {self._world.dice.getrandbits(40)}")
        return Channel(self._world, self._machines[endpoint.place.port], caller, wait)

    def why_not(self, endpoint):
        return "it is down"

    def now(self):
        return self._world.now

    def pause(self, at_most):
        self._world.wait(at_most * self._world.dice.uniform(0.5, 1))
