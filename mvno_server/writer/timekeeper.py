"""The market's time, and noticing when the wall clock is set.

A lease lasts its term however the clock is set meanwhile: each step is recorded, and moves the end
of every lease that is running. A step forward while no server runs looks like time that has passed.
A booking in a timed market names its times, so steps do not move it.

Only the server that leads has a Timekeeper, so only its clock moves that time. A command that
writes with no server up just notes its own (`admin/send_directive.py`), and readers only estimate
(`admin/reader_time.py`).
"""

from dpos.plumbing.times import Clock
from mvno_server.ledger.entries import ClockStep

LEAST_STEP = 1000
"""Milliseconds. Less than this is drift, and time then stands still rather than run back."""


class Timekeeper:
    """Reads the clock for one writer."""

    def __init__(self, clock: Clock, now: int) -> None:
        self._clock = clock
        self.now = now
        self._offset: int | None = None

    def read(self) -> ClockStep | None:
        """Bring `now` up to date. If the clock has been set, this is the entry to record."""
        before = self._clock.steady()
        wall = self._clock.wall()
        after = self._clock.steady()
        by = 0
        # If the process was paused between those readings, they say nothing of a step.
        if after - before < LEAST_STEP / 10:
            by = 0 if self._offset is None else wall - after - self._offset
            self._offset = wall - after
        if abs(by) <= LEAST_STEP:
            by = min(wall - self.now, 0)
        if abs(by) <= LEAST_STEP:
            self.now = max(wall, self.now)
            return None
        if after - before >= LEAST_STEP / 10:
            self._offset = None
        since = self.now
        self.now = wall
        return ClockStep(at=wall, by=by, since=since)
