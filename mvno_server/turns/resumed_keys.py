"""Once a turn has resumed a key, no older quote may buy or change with it.

The tenant has given that older turn up. If it now declined, it would take it that nothing was done.
"""

from collections import OrderedDict
from collections.abc import Callable

from mvno_server.commands import RefusalError, Status


class ResumedKeys:
    """Remembers a key for as long as a quote is good."""

    def __init__(self, seconds: float, timer: Callable[[], float]) -> None:
        self._seconds = seconds
        self._timer = timer
        self._quotes = 0
        self._resumed: OrderedDict[str, tuple[int, float]] = OrderedDict()
        """For each key, how many quotes had been given when it was last resumed, and when."""

    def next_quote(self) -> int:
        self._quotes += 1
        return self._quotes

    def resume(self, holder: str) -> None:
        now = self._timer()
        self._resumed[holder] = self._quotes, now
        self._resumed.move_to_end(holder)
        while True:
            _, oldest_at = next(iter(self._resumed.values()))
            if oldest_at >= now - self._seconds:
                return
            self._resumed.popitem(last=False)

    def check(self, holder: str, quote_number: int) -> None:
        quotes_before, _ = self._resumed.get(holder, (0, 0.0))
        if quote_number <= quotes_before:
            raise RefusalError(Status.CANCELLED, "a later turn has resumed this key")
