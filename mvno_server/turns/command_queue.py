"""Errands on their way to the desk. While it works on one batch, the next one gathers here."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from mvno_server.commands import Errand
from mvno_server.turns.requests import RefusalError, Status

STALL_SECONDS = 5.0
_LARGEST_BATCH = 500
_MOST_WAITING = 20_000

T = TypeVar("T")


class Tray(Generic[T]):
    """Each errand is for some caller, a T."""

    def __init__(self, timer: Callable[[], float]) -> None:
        self._timer = timer
        self._waiting: deque[tuple[T, Errand]] = deque()
        self._sent_at: float | None = None
        self.at_the_desk: list[T] = []
        self.wanted = False
        """Whether to send a batch even if it is empty."""

    @property
    def stalled(self) -> bool:
        """Whether the desk has been at one batch for too long."""
        return self._sent_at is not None and self._timer() - self._sent_at > STALL_SECONDS

    def put(self, whose: T, errand: Errand) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            raise RefusalError(Status.RESOURCE_EXHAUSTED, "too many calls wait; retry later")
        self._waiting.append((whose, errand))

    @property
    def ready(self) -> bool:
        """Whether the desk is free, and there is a batch for it."""
        return self._sent_at is None and (self.wanted or bool(self._waiting))

    def send(self) -> list[Errand]:
        """The next batch."""
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _LARGEST_BATCH))]
        self._sent_at, self.wanted = self._timer(), False
        self.at_the_desk = [whose for whose, _ in batch]
        return [errand for _, errand in batch]

    def returned(self) -> list[T]:
        """Whose errands the desk has just answered."""
        answered, self.at_the_desk, self._sent_at = self.at_the_desk, [], None
        return answered

    def clear(self) -> list[T]:
        """Drop the errands that wait, and say whose they were."""
        dropped = [whose for whose, _ in self._waiting]
        self._waiting.clear()
        return dropped
