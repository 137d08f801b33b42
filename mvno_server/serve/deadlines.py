"""One alarm for the deadlines of all calls. Few are ever met, and a timer for each is dear."""

import asyncio
import time

_LEAST_SECONDS = 0.005
"""Between two looks at all of them."""


class Deadlines:
    """All are equally long, so a new one never comes before the alarm."""

    def __init__(self) -> None:
        self._due: dict[asyncio.Timeout, float] = {}
        self._armed = False

    def set(self, limit: asyncio.Timeout, when: float) -> None:
        """Have a limit expire once `time.monotonic` has passed a time."""
        self._due[limit] = when
        if not self._armed:
            self._arm()

    def clear(self, limit: asyncio.Timeout) -> None:
        self._due.pop(limit, None)

    def _arm(self) -> None:
        self._armed = bool(self._due)
        if self._armed:
            seconds = min(self._due.values()) - time.monotonic()
            asyncio.get_running_loop().call_later(max(seconds, _LEAST_SECONDS), self._ring)

    def _ring(self) -> None:
        now = time.monotonic()
        for limit in [limit for limit, when in self._due.items() if when < now]:
            del self._due[limit]
            limit.reschedule(0)
        self._arm()
