"""Commands on their way to the writer. While it works on one batch, the next one gathers here."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from mvno_server.commands import Command, RefusalError, Status

STALL_SECONDS = 5.0
_LARGEST_BATCH = 500
_MOST_WAITING = 20_000

T = TypeVar("T")


class CommandQueue(Generic[T]):
    """Each command is for some caller, a T."""

    def __init__(self, timer: Callable[[], float]) -> None:
        self._timer = timer
        self._waiting: deque[tuple[T, Command]] = deque()
        self._sent_at: float | None = None
        self.with_the_writer: list[T] = []
        self.wanted = False
        """Whether to send a batch even if it is empty."""

    @property
    def stalled(self) -> bool:
        """Whether the writer has been at one batch for too long."""
        return self._sent_at is not None and self._timer() - self._sent_at > STALL_SECONDS

    def put(self, whose: T, command: Command) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            raise RefusalError(Status.RESOURCE_EXHAUSTED, "too many calls wait; retry later")
        self._waiting.append((whose, command))

    @property
    def ready(self) -> bool:
        """Whether the writer is free, and there is a batch for it."""
        return self._sent_at is None and (self.wanted or bool(self._waiting))

    def send(self) -> list[Command]:
        """The next batch."""
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _LARGEST_BATCH))]
        self._sent_at = self._timer()
        self.wanted = False
        self.with_the_writer = [whose for whose, _ in batch]
        return [command for _, command in batch]

    def returned(self) -> list[T]:
        """Whose commands the writer has just answered."""
        answered = self.with_the_writer
        self.with_the_writer = []
        self._sent_at = None
        return answered

    def clear(self) -> list[T]:
        """Drop the commands that wait, and say whose they were."""
        dropped = [whose for whose, _ in self._waiting]
        self._waiting.clear()
        return dropped
