"""The rules of a turn, as a state machine with no I/O.

Events go in through the methods. Actions for the calls come out in `actions`, and commands for
the writer in `commands`. Each `begin`, `ask` and `hear` is answered by one action, now or later.

- A turn holds a place in the window from its quote until its decision is on disk. So a quote misses
  the sales of at most W - 1 earlier turns, and at W = 1 of none.
- Quotes come from the writer's last committed, and answers from its result, so both are on disk.
- A quote is honoured until its deadline, unless the lead or the terms change meanwhile.
- A tenant that leaves, stalls or sends nonsense before the writer is called has changed nothing.
- A key buys once, and each change of its slice is made once: the writer looks it up every time.
"""

from collections.abc import Callable

from google.protobuf.message import Message

from dpos.periods import slot_at
from dpos.plumbing.times import Clock
from dpos.v1 import market_pb2 as pb
from mvno_server.commands import (
    Answer,
    BatchResult,
    Command,
    CommittedState,
    DeclineQuote,
    LookUp,
    RefusalError,
    ReleaseSlice,
    Short,
    Sold,
    Status,
    StoreTemplate,
)
from mvno_server.state.slices import Slice
from mvno_server.turns import replies
from mvno_server.turns.calls import Action, Call, Stage
from mvno_server.turns.command_queue import STALL_SECONDS, CommandQueue
from mvno_server.turns.quotes import check_opening, command_for, quote_for
from mvno_server.turns.requests import checked_message, checked_template, holder_of
from mvno_server.turns.resumed_keys import ResumedKeys
from mvno_server.turns.window import Caller, Window

_STALLED = f"its ledger has not answered for {STALL_SECONDS:g} s"


class Turns:
    """Every call that is open on one server."""

    def __init__(self, window: Window[Call], clock: Clock, timer: Callable[[], float]) -> None:
        self.window, self._clock, self._timer = window, clock, timer
        self.commands: CommandQueue[Call] = CommandQueue(timer)
        self.actions: list[tuple[Call, Action]] = []
        self.held_for: list[float] = []
        """How long each place was held, for the metrics."""
        self.committed: CommittedState | None = None
        self._reason = "it is starting"
        self._stopping = False
        self._resumed_keys = ResumedKeys(window.timeout, timer)

    @property
    def selling(self) -> bool:
        return bool(self.committed) and not self._stopping and not self.commands.stalled

    def prices(self, request: pb.GetPricesRequest) -> pb.GetPricesResponse:
        """The prices now. They are on disk, so a slow one does not hold them up."""
        committed = self._committed(needs_writer=False)
        return replies.prices(committed, request, self._now(committed))

    def begin(self, caller: Caller) -> Call:
        """A tenant has opened a stream."""
        call = Call(caller, Stage.OPENING)
        try:
            self.window.enter(caller)
        except RefusalError as refusal:
            self._end(call, refusal=refusal)
        else:
            call.counted = True
            self._listen(call, Stage.OPENING)
        return call

    def ask(self, caller: Caller, key: bytes, *, release: bool) -> Call:
        """A tenant wants to see its slice, or to release it."""
        call = Call(caller, Stage.ASKING)
        try:
            self._committed()
            kind = ReleaseSlice if release else LookUp
            self._send(call, Stage.ASKING, kind(holder_of(key), caller.identity))
        except RefusalError as refusal:
            self._end(call, refusal=refusal)
        return call

    def hear(self, call: Call, request: pb.NegotiateRequest | TimeoutError | None) -> None:
        """The next thing from a call that was listened to: a message, silence, or its end."""
        try:
            if isinstance(request, TimeoutError) or self._timer() > call.deadline:
                late = f"the turn's deadline of {self.window.timeout:g} s has passed"
                raise RefusalError(Status.DEADLINE_EXCEEDED, late)
            self._heard(call, checked_message(request, call.expects))
        except RefusalError as refusal:
            self._end(call, refusal=refusal)
        self._quote_whoever_is_next()

    def leave(self, call: Call) -> None:
        """A call has ended, whether or not it had its last action."""
        if not call.over:
            self._close(call)
            self._quote_whoever_is_next()

    def finish_batch(self, result: BatchResult) -> None:
        """The writer has finished a batch."""
        self.committed, self._reason = result.committed, result.reason
        for call, answer in zip(self.commands.returned(), result.answers, strict=True):
            self._vacate(call, answered=True)
            try:
                if isinstance(answer, RefusalError):
                    raise answer
                if not call.over and result.committed:
                    self._answered(call, answer, result.committed)
            except RefusalError as refusal:
                self._end(call, refusal=refusal)
        if result.committed is None:
            self._turn_away(result.reason)
            for call in list(self.window.places):
                # A quote from before the lead was lost is stale, even if the lead comes back.
                call.quote = None
                self._vacate(call, answered=True)
        self._quote_whoever_is_next(fresh=True)

    def tick(self) -> None:
        """A moment has passed: have the writer keep the lead, and notice if it has stalled."""
        self.commands.wanted = True
        if self.commands.stalled:
            self._turn_away(_STALLED)
            unknown = RefusalError(Status.UNAVAILABLE, f"the outcome is unknown: {_STALLED}")
            for call in self.commands.with_the_writer:
                self._end(call, refusal=unknown)

    def stop(self) -> None:
        """Let the turns that have a quote finish, and tell the others to retry."""
        self._stopping = True
        for call in list(self.window.line):
            self._end(call, refusal=_not_selling("it is stopping"))

    def _heard(self, call: Call, request: pb.NegotiateRequest) -> None:
        self._committed(new=call.stage is Stage.OPENING)
        identity = call.caller.identity
        if call.stage is Stage.OPENING:
            call.opening = opening = request.open
            if opening.resume_key or opening.HasField("change"):
                call.holder = holder_of(opening.change.key or opening.resume_key)
                self._resumed_keys.resume(call.holder)
                self._send(call, Stage.LOOKING_UP, LookUp(call.holder, identity))
            else:
                self._queue(call)
        elif call.stage is Stage.SOLD:
            template = checked_template(request.template)
            self._send(call, Stage.FINISHING, StoreTemplate(call.holder, identity, template))
        elif call.quote is None:
            raise RefusalError(Status.UNAVAILABLE, "this MVNO lost its ledger during the turn")
        elif not request.HasField("decline"):
            command = command_for(call, call.quote, request)
            self._resumed_keys.check(command.holder, call.quote_number)
            call.holder = command.holder
            self._send(call, Stage.DECIDED, command)
        elif call.held:
            self._vacate(call, answered=True)
            self._end(call)
        else:
            self._send(call, Stage.DECIDED, DeclineQuote(identity, call.quote))

    def _answered(self, call: Call, answer: Answer, committed: CommittedState) -> None:
        changing = call.opening.HasField("change")
        if answer is None and (changing or call.stage is Stage.ASKING):
            raise RefusalError(Status.NOT_FOUND, "this key has bought no slice here")
        if call.stage is Stage.ASKING and isinstance(answer, Slice):
            self._end(call, say=replies.slice_message(committed, answer))
        elif call.stage is Stage.LOOKING_UP and answer is None:
            self._queue(call)
        elif changing and isinstance(answer, Slice) and answer.changes < call.opening.change.number:
            call.held = answer
            self._queue(call)
        elif call.stage is Stage.FINISHING or not isinstance(answer, Sold | Short | Slice):
            self._end(call)
        elif isinstance(answer, Sold) or (isinstance(answer, Slice) and answer.lacks_template):
            self._listen(call, Stage.SOLD, replies.result_response(committed, answer))
        else:
            self._end(call, say=replies.result_response(committed, answer))

    def _quote_whoever_is_next(self, *, fresh: bool = False) -> None:
        while self.selling and self.committed and (call := self.window.next()):
            now, committed = self._clock.wall(), self.committed
            new_slot = slot_at(committed.market, now) > committed.inventory.slot
            if new_slot or (not fresh and now >= committed.good_until):
                self.commands.wanted = True
                return
            try:
                self.window.refuse_staller(call.caller)
                call.quote = quote_for(call, committed, self._now(committed))
            except RefusalError as refusal:
                self._end(call, refusal=refusal)
                continue
            self.window.seat(call)
            call.quote_number = self._resumed_keys.next_quote()
            self._listen(call, Stage.QUOTED, replies.quote_response(committed, call.quote))

    def _now(self, committed: CommittedState) -> int:
        return max(self._clock.wall(), committed.time)

    def _committed(self, *, new: bool = True, needs_writer: bool = True) -> CommittedState:
        if self.committed is None:
            raise _not_selling(self._reason)
        if new and self._stopping:
            raise _not_selling("it is stopping")
        if needs_writer and self.commands.stalled:
            raise _not_selling(_STALLED)
        return self.committed

    def _queue(self, call: Call) -> None:
        committed = self._committed()
        check_opening(call, committed, self._now(committed))
        self.window.join(call, call.caller)
        call.stage = Stage.QUEUED

    def _send(self, call: Call, stage: Stage, command: Command) -> None:
        self.commands.put(call, command)
        call.stage = stage

    def _listen(self, call: Call, stage: Stage, say: pb.NegotiateResponse | None = None) -> None:
        call.stage, call.deadline = stage, self._timer() + self.window.timeout
        self.actions.append((call, Action(say, call.deadline)))

    def _turn_away(self, reason: str) -> None:
        for call in (*self.window.line, *self.commands.clear()):
            self._vacate(call, answered=True)
            self._end(call, refusal=_not_selling(reason))

    def _end(
        self, call: Call, *, say: Message | None = None, refusal: RefusalError | None = None
    ) -> None:
        if not call.over:
            self.actions.append((call, Action(say, None, refusal)))
            self._close(call)

    def _close(self, call: Call) -> None:
        call.over = True
        if call.counted:
            self.window.exit(call.caller)
        if call.stage is not Stage.DECIDED:
            self._vacate(call, answered=False)

    def _vacate(self, call: Call, *, answered: bool) -> None:
        if (seconds := self.window.vacate(call, answered=answered)) is not None:
            self.held_for.append(seconds)


def _not_selling(reason: str) -> RefusalError:
    return RefusalError(Status.UNAVAILABLE, f"this MVNO is not selling: {reason}")
