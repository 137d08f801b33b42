"""The state of one call, and the actions that `state_machine` gives it."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from google.protobuf.message import Message

from dpos.v1 import market_pb2 as pb
from mvno_server.commands import Quote, RefusalError
from mvno_server.state.slices import Slice
from mvno_server.turns.window import Caller


class Stage(Enum):
    """What a call waits for."""

    OPENING = auto()
    """The tenant's `open`."""
    LOOKING_UP = auto()
    """The writer's answer about a key that may have bought."""
    QUEUED = auto()
    """A place in the window."""
    QUOTED = auto()
    """The tenant's decision."""
    DECIDED = auto()
    """The writer's answer about that decision."""
    SOLD = auto()
    """The tenant's template."""
    FINISHING = auto()
    """The writer's answer about the template."""
    ASKING = auto()
    """The writer's answer about a call that takes no turn."""


@dataclass(eq=False, slots=True)
class Call:
    """A turn, or a question about a slice or a balance."""

    caller: Caller
    stage: Stage
    deadline: float = 0.0
    holder: str = ""
    opening: pb.Open = field(default_factory=pb.Open)
    held: Slice | None = None
    """The slice that it is to change."""
    quote: Quote | None = None
    quote_number: int = 0
    counted: bool = False
    """Whether it counts against its caller's open turns."""
    over: bool = False
    """Whether it has had its last action, or has gone."""

    @property
    def is_change(self) -> bool:
        """Whether it opened to change a slice, and not to buy one."""
        return self.opening.HasField("change")

    @property
    def expects(self) -> tuple[str, ...]:
        """The messages that may come next."""
        if self.stage is Stage.OPENING:
            return ("open",)
        if self.stage is not Stage.QUOTED:
            return ("template",)
        if self.held:
            return ("amendment", "decline")
        return ("purchase", "decline")


class Action(NamedTuple):
    """What to do next for a call: say something, then listen until a time, or end."""

    say: Message | None = None
    listen_until: float | None = None
    refusal: RefusalError | None = None
