"""Simulated instruments on one line, with its timing and its faults."""

import asyncio
import random
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bridge.api.line import MAX_FRAME, Framer, LineSettings
from bridge.api.simulator import Simulator
from bridge.model.clock import clock
from bridge.simulation.faults import EFFECTS, Fault, Pieces, junk

MAX_QUEUED = 2000  # pieces on their way out; more are lost, as on a line that is too slow
PIECE_TIME = 0.02  # a paced reply arrives in pieces of about this length
KEPT_REQUESTS = 10_000


class _Tap:
    """One connection to the line. Implements `Link`."""

    def __init__(self, line: "SimulatedLine", deliver: Callable[[bytes], None]) -> None:
        self.deliver = deliver
        self.buffers: dict[Framer, bytearray] = {}
        self.last_write = 0.0
        self._line = line

    def write(self, data: bytes) -> None:
        self._line.hear(self, data)

    def close(self) -> None:
        self._line.taps.pop(self, None)


class SimulatedLine:
    """Implements `Cable`. With `paced`, bytes take their time at the baud rate, and instruments to think."""

    def __init__(
        self,
        simulators: Mapping[str, Simulator[Any]],
        settings: LineSettings,
        paced: bool = False,
        seed: int = 0,
    ) -> None:
        self.simulators = dict(simulators)
        self.settings = settings
        self.is_cut = False
        self.requests: deque[bytes] = deque(maxlen=KEPT_REQUESTS)  # the frames that the instruments heard
        self.exchanges = 0  # requests that were answered
        self.line_time = 0.0  # what they would take on a real line
        # By request: what answers it in place of the instrument's reply. None is silence.
        self.substitutes: dict[bytes, Callable[[bytes], bytes | None]] = {}
        self.taps: dict[_Tap, None] = {}
        self._byte_time = settings.byte_time if paced else 0.0
        self._chance = random.Random(seed)
        self._muted: set[str] = set()
        self._faults: deque[tuple[Fault, float]] = deque()
        self._outbox: deque[tuple[float, _Tap | None, bytes]] = deque()
        self._free_at = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._tasks: dict[object, asyncio.Task[None]] = {}
        for name, simulator in simulators.items():
            self.replace(name, simulator)

    def attach(self, deliver: Callable[[bytes], None]) -> _Tap:
        tap = _Tap(self, deliver)
        self.taps[tap] = None
        return tap

    def close(self) -> None:
        self._outbox.clear()
        for task in self._tasks.values():
            task.cancel()

    def cut(self) -> None:
        self.is_cut = True

    def mend(self) -> None:
        """End every fault: the cut, mutes, babble and those that wait for a reply."""
        self.is_cut = False
        self._muted.clear()
        self._faults.clear()
        self.babble(False)

    def mute(self, name: str, muted: bool = True) -> None:
        """One instrument neither hears nor speaks."""
        (self._muted.add if muted else self._muted.discard)(name)

    def replace(self, name: str, simulator: Simulator[Any]) -> None:
        """Another instrument takes this one's place."""
        self.simulators[name] = simulator
        simulator.emit = partial(self._emit, name)
        self._run(name, asyncio.create_task(simulator.run()))

    def inject(self, fault: Fault, count: int = 1, late: float | None = None) -> None:
        """Spoil the next `count` replies. A late one is one and a half timeouts late, unless `late` says."""
        self._faults.extend([(fault, 1.5 * self.settings.timeout if late is None else late)] * count)

    @property
    def faults_waiting(self) -> int:
        return len(self._faults)

    def babble(self, on: bool = True) -> None:
        """Something talks without end, and no reply gets through it."""
        self._run(self.babble, asyncio.create_task(self._babble()) if on else None)

    def hear(self, tap: _Tap, data: bytes) -> None:
        if self.is_cut or self.babble in self._tasks:
            return
        now = clock.monotonic()
        if self.settings.echo:
            tap.deliver(data)
        if now - tap.last_write > 0.2:
            tap.buffers.clear()
        tap.last_write = now
        families: dict[Framer, dict[type[Simulator[Any]], list[Simulator[Any]]]] = {}
        for name, simulator in self.simulators.items():
            if name not in self._muted:
                families.setdefault(simulator.framer, {}).setdefault(type(simulator), []).append(simulator)
        for framer, kinds in families.items():
            buffer = tap.buffers.setdefault(framer, bytearray())
            buffer += data
            while buffer and (frame := framer(buffer)) is not None:
                self.requests.append(frame)
                for kind, simulators in kinds.items():
                    replies = kind.respond_on_bus(simulators, frame)
                    if substitute := self.substitutes.get(frame):
                        replies = [(delay, other) for delay, reply in replies if (other := substitute(reply))]
                    self._answer(tap, data, replies, now)
            if len(buffer) > MAX_FRAME:
                buffer.clear()

    def _answer(self, tap: _Tap, request: bytes, replies: list[tuple[float, bytes]], now: float) -> None:
        if replies:
            self.exchanges += 1
            self.line_time += len(request) * self.settings.byte_time
        for delay, reply in replies:
            self.line_time += delay + len(reply) * self.settings.byte_time
            # Unpaced, only a long think counts, such as a calibration's.
            start = now + len(request) * self._byte_time + (delay if self._byte_time or delay > 0.1 else 0.0)
            self._send(tap, request, reply, start)

    def _emit(self, name: str, data: bytes) -> None:
        if data and name not in self._muted and self.babble not in self._tasks:
            self._send(None, b"", data, clock.monotonic())

    def _send(self, tap: _Tap | None, request: bytes, reply: bytes, start: float) -> None:
        pieces: Pieces = [(0.0, reply)]
        if self._faults and reply:
            fault, late = self._faults.popleft()
            pieces = EFFECTS[fault](request, reply, late, self._chance)
            if fault is Fault.OVERTAKEN:
                asyncio.get_running_loop().call_later(late, self._deliver, tap, reply)
                return
        when = start
        for delay, data in pieces:
            when = max(when + delay, self._free_at)
            size = max(int(PIECE_TIME / self._byte_time), 1) if self._byte_time else MAX_FRAME
            for offset in range(0, len(data), size):
                if len(self._outbox) < MAX_QUEUED:
                    piece = data[offset : offset + size]
                    self._free_at = when = when + len(piece) * self._byte_time
                    self._outbox.append((when, tap, piece))
        self._drain()

    def _drain(self) -> None:
        if self._timer:
            self._timer.cancel()
        while self._outbox and (wait := self._outbox[0][0] - clock.monotonic()) <= 0:
            self._deliver(*self._outbox.popleft()[1:])
        self._timer = asyncio.get_running_loop().call_later(wait, self._drain) if self._outbox else None

    def _deliver(self, tap: _Tap | None, data: bytes) -> None:
        for each in list(self.taps):
            if not self.is_cut and tap in (None, each):
                each.deliver(data)

    async def _babble(self) -> None:
        while True:
            self._deliver(None, junk(self._chance, 20))
            await asyncio.sleep(PIECE_TIME)

    def _run(self, key: object, task: "asyncio.Task[None] | None") -> None:
        if before := self._tasks.pop(key, None):
            before.cancel()
        if task:
            self._tasks[key] = task
