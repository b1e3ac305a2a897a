"""A driver's view of its port."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar

T = TypeVar("T")

Parity = Literal["none", "even", "odd"]

# Takes the next whole frame off the front of the buffer, or returns None until there is one. It also
# removes whatever cannot begin a frame. The port empties a buffer that grows past MAX_FRAME.
Framer = Callable[[bytearray], bytes | None]
MAX_FRAME = 4096


@dataclass(frozen=True)
class LineSettings:
    baud: int = 9600
    parity: Parity = "none"
    data_bits: int = 8
    stop_bits: int = 1
    timeout: float = 0.3  # from the end of a request to the start of its reply
    retries: int = 1
    gap: float = 0.0  # the least quiet time before a request
    echo: bool = False  # the line repeats what is sent
    rts: Literal["none", "high", "low"] = "none"  # the level of RTS while sending
    connect_delay: float = 0.0  # quiet time after the link opens
    keep_open: bool = True  # if not, the link is closed between polls

    @property
    def byte_time(self) -> float:
        parity_bits = 0 if self.parity == "none" else 1
        return (1 + self.data_bits + parity_bits + self.stop_bits) / self.baud

    def __str__(self) -> str:
        return f"{self.baud} {self.data_bits}{self.parity[0].upper()}{self.stop_bits}"


class More:
    """The type of MORE."""


# From `Request.match`: the frame is a part of the reply, and the wait for the next part begins anew.
MORE = More()


@dataclass(slots=True)
class Request(Generic[T]):
    """Bytes to send, and how to know their reply.

    `match` is given each frame that arrives. It returns the result, MORE, or None for a frame that is not
    this request's reply. If it raises BadReply the frame is counted and the wait goes on, since junk may
    come before the reply; any other error ends the exchange.
    """

    data: bytes  # empty: only listen
    match: Callable[[bytes], T | More | None]
    timeout: float | None = None  # in place of the port's
    retries: int | None = None  # in place of the port's
    harmless: bool = False  # during a write or an action, only a harmless request is ever sent again
    # Quiet time before it, if longer than the port's. A function is asked anew while the line is awaited.
    gap: float | Callable[[], float] = 0.0
    pause: float = 0.0  # after a try that goes unanswered, this device sends nothing for so long
    pause_line: bool = False  # and neither does any other
    # For a reply that has no last part: gives the result when the wait after MORE runs out.
    at_silence: Callable[[], T] | None = None


class Line(Protocol):
    """One device's share of a port."""

    @property
    def settings(self) -> LineSettings: ...

    @property
    def shared(self) -> dict[str, Any]:
        """State common to all drivers on the port. Key it by the adapter's name."""

    @property
    def unanswered(self) -> int:
        """How many of this device's tries have ended without a reply, which may yet come late."""

    @property
    def openings(self) -> int:
        """How often the port has been opened. Each time, a stream is joined in the middle of a frame."""

    async def exchange(self, request: Request[T]) -> T:
        """Wait for the line, send, and return what `match` made of the reply. Raises NoReply or BadReply."""

    async def send(self, data: bytes) -> None:
        """Send what gets no reply."""

    async def collect(self, data: bytes, seconds: float) -> list[bytes]:
        """Send, and return the frames (at most 256) that arrive until `seconds` pass with none. No error."""

    def hold(self) -> AbstractAsyncContextManager[None]:
        """Keep the line for several exchanges, with nothing from another device between them."""

    def listen(self, listener: Callable[[bytes], object]) -> None:
        """Hear every frame that no request takes, such as a stream. BadReply from it is counted."""

    async def reconfigure(self, baud: int, parity: Parity, data_bits: int | None = None) -> None:
        """Follow an instrument to new line settings, until the bridge restarts. Serial and RFC 2217 only."""


@dataclass(frozen=True)
class Terminated:
    """The framer for frames that end in `end`, which is left off.

    With `starts`, a frame begins at the last of those bytes before its end, and all before is junk.
    """

    end: bytes = b"\r"
    starts: bytes = b""

    def __call__(self, buffer: bytearray) -> bytes | None:
        while (stop := buffer.find(self.end)) >= 0:
            start = self._start(buffer, stop)
            frame = bytes(buffer[start:stop]) if start >= 0 else b""
            del buffer[: stop + len(self.end)]
            if frame:
                return frame
        start = self._start(buffer, len(buffer))
        del buffer[: start if start >= 0 else len(buffer)]
        return None

    def _start(self, buffer: bytearray, stop: int) -> int:
        return max((buffer.rfind(byte, 0, stop) for byte in self.starts), default=0)
