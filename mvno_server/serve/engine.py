"""Runs the rules of `turns` on an event loop, and the writer on a thread, where it may wait."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress
from queue import SimpleQueue

from mvno_server.commands import BatchResult, Command
from mvno_server.serve.metrics import Metrics
from mvno_server.turns.calls import Action, Call
from mvno_server.turns.state_machine import Turns
from mvno_server.writer.leadership import Leadership

_QUIET_PASSES = 16
_LONGEST_GATHERING = 0.02


class Engine:
    """Call `settle`, or wait for a `next_action`, after each event that was given to `turns`."""

    def __init__(self, turns: Turns, leadership: Leadership, metrics: Metrics) -> None:
        self.turns = turns
        self._leadership = leadership
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._awaited: dict[Call, asyncio.Future[Action]] = {}
        self._batches: SimpleQueue[Sequence[Command] | None] = SimpleQueue()
        self._sending = False
        self._quiet_passes = 0
        self.failure: asyncio.Future[BaseException] = self._loop.create_future()
        """What the writer's thread died of."""
        self._writer = threading.Thread(target=self._keep_working, name="writer", daemon=True)
        self._writer.start()

    def next_action(self, call: Call) -> "asyncio.Future[Action]":
        """The call's next action."""
        future = self._loop.create_future()
        self._awaited[call] = future
        self.settle()
        return future

    def leave(self, call: Call) -> None:
        self._awaited.pop(call, None)
        if not call.over:
            self.turns.leave(call)
            self.settle()

    def finish_batch(self, result: BatchResult) -> None:
        self._metrics.note(result.entries)
        self.turns.finish_batch(result)
        self.settle()

    def settle(self) -> None:
        """Hand out the actions that are ready. Commands go after this pass of the loop."""
        turns = self.turns
        self._quiet_passes = 0
        for call, action in turns.actions:
            future = self._awaited.pop(call, None)
            if future and not future.done():
                future.set_result(action)
        turns.actions.clear()
        while turns.held_for:
            self._metrics.turn_seconds.observe(turns.held_for.pop())
        if not self._sending and turns.commands.ready:
            self._sending = True
            self._loop.call_soon(self._send, self._loop.time() + _LONGEST_GATHERING)

    def close(self, seconds: float) -> bool:
        """Let the writer finish its batch. False if it has not in time."""
        self._batches.put(None)
        self._writer.join(seconds)
        return not self._writer.is_alive()

    def _send(self, latest: float) -> None:
        """While other turns keep the loop busy, their commands join in. It never idles for them.

        Each batch costs a commit, and makes the two threads fight over the interpreter.
        """
        self._quiet_passes += 1
        busy = len(self.turns.window.places) > 1 and self._quiet_passes <= _QUIET_PASSES
        if busy and self._loop.time() < latest:
            self._loop.call_soon(self._send, latest)
            return
        self._sending = False
        if self.turns.commands.ready:
            self._batches.put(self.turns.commands.send())

    def _keep_working(self) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            while True:
                commands = self._batches.get()
                if commands is None:
                    break
                try:
                    result = self._leadership.work(commands)
                except Exception as error:
                    self._loop.call_soon_threadsafe(self.failure.set_result, error)
                    return
                self._loop.call_soon_threadsafe(self.finish_batch, result)
