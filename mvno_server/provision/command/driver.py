"""Which calls of the operator's program are due, and how the slices stand.

A slice is right when the revision that exists is the one that is wanted. Here a revision of None
means no slice: it does not exist, or it is to be removed.
"""

import math
import time
from collections.abc import Mapping, Sequence
from concurrent import futures
from pathlib import Path
from typing import NamedTuple

from dpos.errors import DposError
from mvno_server.provision.command.program import Description, Program, describe
from mvno_server.provision.config import Command
from mvno_server.provision.driver import Standing, Wanted

_AT_ONCE = 16
_NEVER = -math.inf


class _Call(NamedTuple):
    revision: str | None
    outcome: "futures.Future[None]"


class _Failure(NamedTuple):
    revision: str | None
    why: str
    at: float


class CommandDriver:
    """Runs one call for a slice at a time, and several slices' at once."""

    def __init__(self, settings: Command, file: Path) -> None:
        self._check_seconds = settings.check_seconds
        self._program = Program(settings, file)
        self._pool = futures.ThreadPoolExecutor(_AT_ONCE)
        self._lister = futures.ThreadPoolExecutor(1)

        # These three are by slice id.
        self._existing: dict[str, str] = {}
        self._calls: dict[str, _Call] = {}
        self._failures: dict[str, _Failure] = {}

        self._listing: futures.Future[dict[str, str]] | None = None
        self._listed_at = _NEVER
        self._called_since_listing: set[str] = set()
        self._listing_error: str | None = None

    def check(self, *, to_remove: bool) -> None:
        """Only the program knows what it can provide, and for which market."""

    def mend(self, wanted: Sequence[Wanted], *, wait: bool) -> Standing:
        descriptions = {one.id: describe(one) for one in wanted}
        revisions = {slice_id: one.revision for slice_id, one in descriptions.items()}
        self._collect_calls()
        self._refresh_list(wait=wait)
        for slice_id in dict.fromkeys([*revisions, *self._existing, *self._failures]):
            if self._is_due(slice_id, revisions.get(slice_id)):
                self._calls[slice_id] = self._begin_call(slice_id, descriptions.get(slice_id))
        if wait:
            futures.wait([call.outcome for call in self._calls.values()])
            self._collect_calls()
        return self._standing(revisions)

    def remove(self) -> Standing:
        return self.mend([], wait=True)

    def close(self) -> None:
        self._program.stop()
        self._pool.shutdown(cancel_futures=True)
        self._lister.shutdown(cancel_futures=True)
        self._program.close()

    def _is_due(self, slice_id: str, revision: str | None) -> bool:
        if slice_id in self._calls:
            return False
        failure = self._failures.get(slice_id)
        if failure is None:
            return self._existing.get(slice_id) != revision
        # A call that failed may have done half its work, so another follows whatever exists.
        return failure.revision != revision or not self._is_recent(failure.at)

    def _is_recent(self, moment: float) -> bool:
        return time.monotonic() - moment < self._check_seconds

    def _begin_call(self, slice_id: str, description: Description | None) -> _Call:
        if description is None:
            return _Call(None, self._pool.submit(self._program.remove, slice_id))
        return _Call(description.revision, self._pool.submit(self._program.apply, description))

    def _collect_calls(self) -> None:
        for slice_id, call in list(self._calls.items()):
            if not call.outcome.done():
                continue
            del self._calls[slice_id]
            self._called_since_listing.add(slice_id)
            error = call.outcome.exception()
            if error:
                self._failures[slice_id] = _Failure(call.revision, str(error), time.monotonic())
                continue
            self._failures.pop(slice_id, None)
            if call.revision is None:
                self._existing.pop(slice_id, None)
            else:
                self._existing[slice_id] = call.revision

    def _refresh_list(self, *, wait: bool) -> None:
        """Learn what exists. The first list is waited for, and its failure is raised."""
        is_first = self._listed_at == _NEVER
        if self._listing is None:
            if self._is_recent(self._listed_at):
                return
            self._listing = self._lister.submit(self._program.revisions)
            self._called_since_listing = set()
        listing = self._listing
        if not (listing.done() or wait or is_first):
            return

        self._listing = None
        self._listed_at = time.monotonic()
        try:
            listed = listing.result()
        except DposError as error:
            self._listing_error = f"it cannot be checked: {error}"
            if is_first:
                raise
            return
        self._listing_error = None

        # A list may be older than the calls that ended while it was made.
        newer = self._called_since_listing
        from_calls = {one: revision for one, revision in self._existing.items() if one in newer}
        from_list = {one: revision for one, revision in listed.items() if one not in newer}
        self._existing = from_calls | from_list

    def _standing(self, revisions: Mapping[str, str]) -> Standing:
        standing = Standing()
        for slice_id in dict.fromkeys([*revisions, *self._existing, *self._failures, *self._calls]):
            revision = revisions.get(slice_id)
            failure = self._failures.get(slice_id)
            if failure and failure.revision == revision:
                failures = standing.not_provided if revision else standing.not_removed
                failures[slice_id] = failure.why
            elif slice_id in self._calls or self._existing.get(slice_id) != revision:
                standing.pending.append(slice_id)
            elif self._listing_error:
                standing.not_provided[slice_id] = self._listing_error
            else:
                standing.provided.append(slice_id)
        return standing
