"""One request and its reply, within the times that the manual sets (4.2, 4.3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from adapters.rotronic import codec
from adapters.rotronic.codec import Message, Target
from bridge.plugin import Line, Request

T = TypeVar("T")

PAUSE = 2.5
LATENCY = 0.05  # of a USB converter or a LAN, on top of the instrument's own time
RELAY_TIME = 0.2  # a master may take in a slave's whole reply before it passes it on


@dataclass(frozen=True)
class Conversation:
    line: Line
    reply_time: float
    pause_line: bool

    def request(
        self, target: Target, data: bytes, match: Callable[[bytes], T | None], retries: int | None = None
    ) -> Request[T]:
        timeout = max(self.line.settings.timeout, self.reply_time + LATENCY)
        if target.slave:
            timeout += RELAY_TIME
        return Request(data, match, timeout, retries, pause=PAUSE, pause_line=self.pause_line)

    async def ask(
        self,
        target: Target,
        command: str,
        parse: Callable[[Message], T],
        *,
        retries: int | None = None,
        checked: bool = True,
    ) -> T:
        """A read, which may be sent again."""
        data = codec.request(target, command, checked=checked)
        request = self.request(target, data, _matcher(target, command, parse), retries)
        request.harmless = True
        return await self.line.exchange(request)

    async def tell(
        self,
        target: Target,
        command: str,
        fields: Sequence[object],
        parse: Callable[[Sequence[str]], bool],
        answered_by: Target | None = None,
    ) -> None:
        """A change, which is sent once."""
        match = _matcher(answered_by or target, command, lambda message: parse(message.fields))
        await self.line.exchange(self.request(target, codec.request(target, command, fields), match, 0))

    async def serial_numbers(self, target: Target, delay: int, *, checked: bool = True) -> list[str]:
        """SRC (5.2). Listening for as long as the pause keeps it too, should nobody answer."""
        data = codec.request(target._replace(address=codec.ANY_ADDRESS), "SRC", [delay], checked=checked)
        frames = await self.line.collect(data, PAUSE + delay)
        return sorted({found for frame in frames if (found := codec.serial_number(frame))})


def _matcher(target: Target, command: str, parse: Callable[[Message], T]) -> Callable[[bytes], T | None]:
    def match(frame: bytes) -> T | None:
        message = codec.reply(frame, target, command)
        return None if message is None else parse(message)

    return match
