"""The rules of a turn, as a state machine with no I/O.

Events go in through the public methods. Steps for the calls come out in `steps`, and errands for
the desk in `tray`. Each `begin`, `ask` and `hear` is answered by one step, now or later.

- A turn holds a place in the window from its quote until its decision is on disk. So a quote misses
  the sales of at most W - 1 earlier turns, and at W = 1 of none.
- Quotes come from the desk's last posting, and answers from its report, so both are on disk.
- A quote is honoured until its deadline, unless the lead or the terms change meanwhile.
- A tenant that leaves, stalls or sends nonsense before the desk is called has changed nothing.
- A key buys once, and each change of its slice is made once: the desk looks it up every time.
"""

from collections.abc import Callable

from google.protobuf.message import Message

from dpos.periods import slot_at
from dpos.plumbing.times import Clock
from dpos.v1 import market_pb2 as pb
from mvno_server.commands import (
    Answer,
    Errand,
    GiveBack,
    HandIn,
    Leave,
    LookUp,
    Posting,
    Report,
    Short,
    Sold,
)
from mvno_server.state.slices import Slice
from mvno_server.turns import replies
from mvno_server.turns.calls import Call, Stage, Step
from mvno_server.turns.command_queue import STALL_SECONDS, Tray
from mvno_server.turns.quotes import check_opening, errand_for, offer_for
from mvno_server.turns.requests import (
    RefusalError,
    Status,
    checked_step,
    checked_template,
    holder_of,
)
from mvno_server.turns.resumed_keys import Fence
from mvno_server.turns.window import Caller, Window

_STALLED = f"its ledger has not answered for {STALL_SECONDS:g} s"


class Turns:
    """Every call that is open on one server."""

    def __init__(self, window: Window[Call], clock: Clock, timer: Callable[[], float]) -> None:
        self.window, self._clock, self._timer = window, clock, timer
        self.tray: Tray[Call] = Tray(timer)
        self.steps: list[tuple[Call, Step]] = []
        self.held_for: list[float] = []
        """How long each place was held, for the metrics."""
        self.posting: Posting | None = None
        self._reason = "it is starting"
        self._stopping = False
        self._fence = Fence(window.timeout, timer)

    @property
    def selling(self) -> bool:
        return bool(self.posting) and not self._stopping and not self.tray.stalled

    def prices(self, request: pb.GetPricesRequest) -> pb.GetPricesResponse:
        """The prices now. They are on disk, so a slow one does not hold them up."""
        posting = self._posting(needs_desk=False)
        return replies.prices(posting, request, self._now(posting))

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
            self._posting()
            kind = GiveBack if release else LookUp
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
            self._heard(call, checked_step(request, call.expects))
        except RefusalError as refusal:
            self._end(call, refusal=refusal)
        self._quote_whoever_is_next()

    def leave(self, call: Call) -> None:
        """A call has ended, whether or not it had its last step."""
        if not call.over:
            self._close(call)
            self._quote_whoever_is_next()

    def report(self, report: Report) -> None:
        """The desk has finished a batch."""
        self.posting, self._reason = report.posting, report.reason
        for call, answer in zip(self.tray.returned(), report.answers, strict=True):
            self._vacate(call, answered=True)
            try:
                if isinstance(answer, RefusalError):
                    raise answer
                if not call.over and report.posting:
                    self._answered(call, answer, report.posting)
            except RefusalError as refusal:
                self._end(call, refusal=refusal)
        if report.posting is None:
            self._turn_away(report.reason)
            for call in list(self.window.places):
                # A quote from before the lead was lost is stale, even if the lead comes back.
                call.offer = None
                self._vacate(call, answered=True)
        self._quote_whoever_is_next(fresh=True)

    def tick(self) -> None:
        """A moment has passed: have the desk keep the lead, and notice if it has stalled."""
        self.tray.wanted = True
        if self.tray.stalled:
            self._turn_away(_STALLED)
            unknown = RefusalError(Status.UNAVAILABLE, f"the outcome is unknown: {_STALLED}")
            for call in self.tray.at_the_desk:
                self._end(call, refusal=unknown)

    def stop(self) -> None:
        """Let the turns that have a quote finish, and tell the others to retry."""
        self._stopping = True
        for call in list(self.window.line):
            self._end(call, refusal=_not_selling("it is stopping"))

    def _heard(self, call: Call, request: pb.NegotiateRequest) -> None:
        self._posting(new=call.stage is Stage.OPENING)
        identity = call.caller.identity
        if call.stage is Stage.OPENING:
            call.opening = opening = request.open
            if opening.resume_key or opening.HasField("change"):
                call.holder = holder_of(opening.change.key or opening.resume_key)
                self._fence.resume(call.holder)
                self._send(call, Stage.LOOKING_UP, LookUp(call.holder, identity))
            else:
                self._queue(call)
        elif call.stage is Stage.SOLD:
            template = checked_template(request.template)
            self._send(call, Stage.FINISHING, HandIn(call.holder, identity, template))
        elif call.offer is None:
            raise RefusalError(Status.UNAVAILABLE, "this MVNO lost its ledger during the turn")
        elif not request.HasField("decline"):
            errand = errand_for(call, call.offer, request)
            self._fence.check(errand.holder, call.quote_number)
            call.holder = errand.holder
            self._send(call, Stage.DECIDED, errand)
        elif call.held:
            self._vacate(call, answered=True)
            self._end(call)
        else:
            self._send(call, Stage.DECIDED, Leave(identity, call.offer))

    def _answered(self, call: Call, answer: Answer, posting: Posting) -> None:
        changing = call.opening.HasField("change")
        if answer is None and (changing or call.stage is Stage.ASKING):
            raise RefusalError(Status.NOT_FOUND, "this key has bought no slice here")
        if call.stage is Stage.ASKING and isinstance(answer, Slice):
            self._end(call, say=replies.slice_message(posting, answer))
        elif call.stage is Stage.LOOKING_UP and answer is None:
            self._queue(call)
        elif changing and isinstance(answer, Slice) and answer.changes < call.opening.change.number:
            call.held = answer
            self._queue(call)
        elif call.stage is Stage.FINISHING or not isinstance(answer, Sold | Short | Slice):
            self._end(call)
        elif isinstance(answer, Sold) or (isinstance(answer, Slice) and answer.lacks_template):
            self._listen(call, Stage.SOLD, replies.result(posting, answer))
        else:
            self._end(call, say=replies.result(posting, answer))

    def _quote_whoever_is_next(self, *, fresh: bool = False) -> None:
        while self.selling and self.posting and (call := self.window.next()):
            now, posting = self._clock.wall(), self.posting
            new_slot = slot_at(posting.market, now) > posting.inventory.slot
            if new_slot or (not fresh and now >= posting.good_until):
                self.tray.wanted = True
                return
            try:
                self.window.refuse_staller(call.caller)
                call.offer = offer_for(call, posting, self._now(posting))
            except RefusalError as refusal:
                self._end(call, refusal=refusal)
                continue
            self.window.seat(call)
            call.quote_number = self._fence.next_quote()
            self._listen(call, Stage.QUOTED, replies.offered(posting, call.offer))

    def _now(self, posting: Posting) -> int:
        return max(self._clock.wall(), posting.time)

    def _posting(self, *, new: bool = True, needs_desk: bool = True) -> Posting:
        if self.posting is None:
            raise _not_selling(self._reason)
        if new and self._stopping:
            raise _not_selling("it is stopping")
        if needs_desk and self.tray.stalled:
            raise _not_selling(_STALLED)
        return self.posting

    def _queue(self, call: Call) -> None:
        posting = self._posting()
        check_opening(call, posting, self._now(posting))
        self.window.join(call, call.caller)
        call.stage = Stage.QUEUED

    def _send(self, call: Call, stage: Stage, errand: Errand) -> None:
        self.tray.put(call, errand)
        call.stage = stage

    def _listen(self, call: Call, stage: Stage, say: pb.NegotiateResponse | None = None) -> None:
        call.stage, call.deadline = stage, self._timer() + self.window.timeout
        self.steps.append((call, Step(say, call.deadline)))

    def _turn_away(self, reason: str) -> None:
        for call in (*self.window.line, *self.tray.clear()):
            self._vacate(call, answered=True)
            self._end(call, refusal=_not_selling(reason))

    def _end(
        self, call: Call, *, say: Message | None = None, refusal: RefusalError | None = None
    ) -> None:
        if not call.over:
            self.steps.append((call, Step(say, None, refusal)))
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
