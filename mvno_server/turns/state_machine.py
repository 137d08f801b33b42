"""The rules of a turn, as a state machine with no I/O.

How it works
------------
A turn is one tenant's `Negotiate` stream: it asks, is quoted, and buys or declines. `Turns` keeps
a `Call` for each, and a call's `Stage` says what it waits for. `Turns` never waits itself. Whoever
drives it (`serve/engine.py`, or the simulator in `tests/faults`) tells it of each event:

    begin, ask, ask_balance    a tenant has called
    hear, leave                it has spoken, or gone
    finish_batch               the writer has committed some commands, and these are its answers
    tick, stop                 time has passed, or the server is stopping

and then takes what came of it from two queues:

    actions     for the calls: say this, then listen or end
    commands    for the writer, which alone decides and changes the ledger

Each call's start, and each `hear`, is answered by exactly one action, now or later.

The stages
----------
                open, with a key
    OPENING ------------------------> LOOKING_UP
       |                                |     |
       | open     the key is unused, or |     | the key has bought already,
       |          its change is to come |     | or its change was made
       v                                |     |
    QUEUED <----------------------------+     |
       |                                      |
       | a place is free: say the quote       |
       v                                      |
    QUOTED -- a change is declined --> end    |
       |                                      |
       | purchase, amendment or decline       |
       v                                      |
    DECIDED -- declined --> end               |
       |                                      |
       +--------------> say the result <------+
                          |        |
      the slice lacks its |        | otherwise
                 template v        v
                        SOLD      end
                          |
                          | template
                          v
                      FINISHING -- stored --> end

    ASKING -- say the answer --> end        (GetSlice, ReleaseSlice and GetBalance take no turn)

OPENING, QUOTED and SOLD wait for the tenant, until a deadline. QUEUED waits for a place in the
window. The others wait for the writer. The method named `_after_<stage>` holds the ways out of a
stage, and `_quote_whoever_is_next` the way out of QUEUED. A `RefusalError` ends a call at any
stage, and so does a tenant that leaves.

What always holds
-----------------
- A turn holds a place in the window from its quote until its decision is on disk. So with W places
  a quote misses the sales of at most W - 1 earlier turns, and at W = 1 of none.
- Quotes and answers come from what the writer has committed, so both are on disk.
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
    Balance,
    BatchResult,
    Command,
    CommittedState,
    DeclineQuote,
    LookUp,
    PolicyFailedError,
    ReadBalance,
    RefusalError,
    ReleaseSlice,
    Short,
    Sold,
    Status,
    StoreTemplate,
)
from mvno_server.state.own_policy import PolicyError
from mvno_server.state.slices import Slice
from mvno_server.turns import replies
from mvno_server.turns.calls import Action, Call, Stage
from mvno_server.turns.command_queue import STALL_SECONDS, CommandQueue
from mvno_server.turns.quotes import check_opening, command_for, quote_for
from mvno_server.turns.requests import checked_account, checked_message, checked_template, holder_of
from mvno_server.turns.resumed_keys import ResumedKeys
from mvno_server.turns.window import Caller, Window

_STALLED = f"its ledger has not answered for {STALL_SECONDS:g} s"


class Turns:
    """Every call that is open on one server."""

    def __init__(self, window: Window[Call], clock: Clock, timer: Callable[[], float]) -> None:
        self.window = window
        self._clock = clock
        self._timer = timer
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
        """The prices now. They are on disk, so a slow disk does not hold them up."""
        committed = self._require_selling(needs_writer=False)
        try:
            return replies.prices(committed, request, self._now(committed))
        except PolicyError as error:
            raise PolicyFailedError(error) from None

    # Events.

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
            self._require_selling()
            kind = ReleaseSlice if release else LookUp
            self._send(call, Stage.ASKING, kind(holder_of(key), caller.identity))
        except RefusalError as refusal:
            self._end(call, refusal=refusal)
        return call

    def ask_balance(self, caller: Caller, name: str) -> Call:
        """A tenant wants to see its balance."""
        call = Call(caller, Stage.ASKING)
        try:
            self._require_selling()
            self._send(call, Stage.ASKING, ReadBalance(checked_account(name, caller.identity)))
        except RefusalError as refusal:
            self._end(call, refusal=refusal)
        return call

    def hear(self, call: Call, request: pb.NegotiateRequest | TimeoutError | None) -> None:
        """The next thing from a call that was listened to: a message, silence, or its end."""
        try:
            if isinstance(request, TimeoutError) or self._timer() > call.deadline:
                late = f"the turn's deadline of {self.window.timeout:g} s has passed"
                raise RefusalError(Status.DEADLINE_EXCEEDED, late)
            self._take_message(call, checked_message(request, call.expects))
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
        self.committed = result.committed
        self._reason = result.reason
        for call, answer in zip(self.commands.returned(), result.answers, strict=True):
            self._vacate(call, answered=True)
            try:
                if isinstance(answer, RefusalError):
                    raise answer
                if isinstance(answer, Balance):
                    self._end(call, say=replies.balance_response(answer))
                elif not call.over and result.committed:
                    self._take_answer(call, answer, result.committed)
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

    # The ways out of the stages that wait for the tenant.

    def _take_message(self, call: Call, request: pb.NegotiateRequest) -> None:
        self._require_selling(new=call.stage is Stage.OPENING)
        match call.stage:
            case Stage.OPENING:
                self._after_opening(call, request.open)
            case Stage.QUOTED:
                self._after_quoted(call, request)
            case Stage.SOLD:
                self._after_sold(call, request.template)

    def _after_opening(self, call: Call, opening: pb.Open) -> None:
        call.opening = opening
        if opening.resume_key or call.is_change:
            call.holder = holder_of(opening.change.key or opening.resume_key)
            self._resumed_keys.resume(call.holder)
            self._send(call, Stage.LOOKING_UP, LookUp(call.holder, call.caller.identity))
        else:
            self._queue(call)

    def _after_quoted(self, call: Call, request: pb.NegotiateRequest) -> None:
        if call.quote is None:
            raise RefusalError(Status.UNAVAILABLE, "this MVNO lost its ledger during the turn")
        if not request.HasField("decline"):
            command = command_for(call, call.quote, request)
            self._resumed_keys.check(command.holder, call.quote_number)
            call.holder = command.holder
            self._send(call, Stage.DECIDED, command)
        elif call.is_change:
            # A declined change has no entry, so the writer is not needed.
            self._vacate(call, answered=True)
            self._end(call)
        else:
            self._send(call, Stage.DECIDED, DeclineQuote(call.caller.identity, call.quote))

    def _after_sold(self, call: Call, template: pb.Template) -> None:
        command = StoreTemplate(call.holder, call.caller.identity, checked_template(template))
        self._send(call, Stage.FINISHING, command)

    # The ways out of the stages that wait for the writer.

    def _take_answer(
        self, call: Call, answer: Sold | Short | Slice | None, committed: CommittedState
    ) -> None:
        match call.stage:
            case Stage.DECIDED:
                self._after_decided(call, answer, committed)
            case Stage.FINISHING:
                self._after_finishing(call)
            case Stage.LOOKING_UP:
                assert not isinstance(answer, Sold | Short)
                self._after_looking_up(call, answer, committed)
            case Stage.ASKING:
                assert not isinstance(answer, Sold | Short)
                self._after_asking(call, answer, committed)

    def _after_looking_up(self, call: Call, held: Slice | None, committed: CommittedState) -> None:
        if held is None:
            if call.is_change:
                raise _no_slice()
            self._queue(call)
        elif call.is_change and held.changes < call.opening.change.number:
            call.held = held
            self._queue(call)
        else:
            # This is a retry of something that went through.
            self._say_result(call, held, committed)

    def _after_decided(
        self, call: Call, answer: Sold | Short | Slice | None, committed: CommittedState
    ) -> None:
        if answer is not None:
            self._say_result(call, answer, committed)
        elif call.is_change:
            raise _no_slice()
        else:
            # Its decline is on disk.
            self._end(call)

    def _after_finishing(self, call: Call) -> None:
        self._end(call)

    def _after_asking(self, call: Call, held: Slice | None, committed: CommittedState) -> None:
        if held is None:
            raise _no_slice()
        self._end(call, say=replies.slice_message(committed, held))

    def _say_result(
        self, call: Call, answer: Sold | Short | Slice, committed: CommittedState
    ) -> None:
        response = replies.result_response(committed, answer)
        if isinstance(answer, Sold) or (isinstance(answer, Slice) and answer.lacks_template):
            self._listen(call, Stage.SOLD, response)
        else:
            self._end(call, say=response)

    # The way out of QUEUED.

    def _quote_whoever_is_next(self, *, fresh: bool = False) -> None:
        """Fill the free places. `fresh` says that the writer has only just read the clock."""
        while self.selling and self.committed:
            call = self.window.next()
            if call is None:
                return
            committed = self.committed
            now = self._clock.wall()
            new_slot = slot_at(committed.market, now) > committed.inventory.slot
            if new_slot or (not fresh and now >= committed.good_until):
                # Time has moved the prices, so the writer must catch up first.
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

    # What the transitions share.

    def _now(self, committed: CommittedState) -> int:
        return max(self._clock.wall(), committed.time)

    def _require_selling(self, *, new: bool = True, needs_writer: bool = True) -> CommittedState:
        """The committed state, or a refusal. A stopping server refuses only what is `new`."""
        if self.committed is None:
            raise _not_selling(self._reason)
        if new and self._stopping:
            raise _not_selling("it is stopping")
        if needs_writer and self.commands.stalled:
            raise _not_selling(_STALLED)
        return self.committed

    def _queue(self, call: Call) -> None:
        committed = self._require_selling()
        check_opening(call, committed, self._now(committed))
        self.window.join(call, call.caller)
        call.stage = Stage.QUEUED

    def _send(self, call: Call, stage: Stage, command: Command) -> None:
        self.commands.put(call, command)
        call.stage = stage

    def _listen(self, call: Call, stage: Stage, say: pb.NegotiateResponse | None = None) -> None:
        call.stage = stage
        call.deadline = self._timer() + self.window.timeout
        self.actions.append((call, Action(say, listen_until=call.deadline)))

    def _turn_away(self, reason: str) -> None:
        for call in (*self.window.line, *self.commands.clear()):
            self._vacate(call, answered=True)
            self._end(call, refusal=_not_selling(reason))

    def _end(
        self, call: Call, *, say: Message | None = None, refusal: RefusalError | None = None
    ) -> None:
        if not call.over:
            self.actions.append((call, Action(say, refusal=refusal)))
            self._close(call)

    def _close(self, call: Call) -> None:
        call.over = True
        if call.counted:
            self.window.exit(call.caller)
        # A decision keeps its place until it is on disk, even if its tenant has gone.
        if call.stage is not Stage.DECIDED:
            self._vacate(call, answered=False)

    def _vacate(self, call: Call, *, answered: bool) -> None:
        seconds = self.window.vacate(call, answered=answered)
        if seconds is not None:
            self.held_for.append(seconds)


def _no_slice() -> RefusalError:
    return RefusalError(Status.NOT_FOUND, "this key has bought no slice here")


def _not_selling(reason: str) -> RefusalError:
    return RefusalError(Status.UNAVAILABLE, f"this MVNO is not selling: {reason}")
