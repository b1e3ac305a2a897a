"""One connection to the broker, and the messages that are in flight on it."""

import asyncio
import os
import socket
import ssl
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Protocol, cast

from bridge.config.outputs.mqtt import MqttSettings
from bridge.outputs.mqtt import packets
from bridge.outputs.mqtt.message import Incoming, Message
from bridge.outputs.mqtt.packets import BrokerError
from bridge.outputs.mqtt.session import Session, refusal_name

TICK = 0.25  # seconds. Waits are counted in ticks, so a process that was paused does not blame the broker.
# While nothing depends on them, acknowledgements are left to gather and then read together. That saves
# a wake-up of the process for every message.
_READING_PAUSE = 0.1


class Listener(Protocol):
    def on_ready(self, connection: "Connection") -> None: ...

    def on_incoming(self, incoming: Incoming) -> None: ...


class Sender(Protocol):
    def on_answers(self, delivered: Sequence[Message], refused: Sequence[tuple[Message, str]]) -> None: ...


def describe(error: BaseException | None, settings: MqttSettings) -> str:
    """Why a connection failed or ended, in words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}; check `tls.ca` and the host's name"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {(error.reason or 'no reason given').lower().replace('_', ' ')}"
    if isinstance(error, socket.gaierror):
        return "its name is not known"
    if isinstance(error, TimeoutError):
        return f"no answer within {settings.timeout:g} s"
    if error is None or isinstance(error, ConnectionResetError | BrokenPipeError):
        return "it closed the connection"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error)


class Connection(asyncio.Protocol):
    """A message of QoS 0 counts as in flight until a ping that was sent after it has been answered."""

    def __init__(self, settings: MqttSettings, client_id: str, filters: Sequence[str], listener: Listener):
        self._loop = asyncio.get_running_loop()
        self._settings = settings
        self._listener = listener
        self._output: list[bytes] = []
        self.session = Session(settings, client_id, filters, self._output.append)
        self.ended: asyncio.Future[str] = self._loop.create_future()  # why
        self.sender: Sender | None = None
        self._transport: asyncio.Transport
        self._splitter = packets.Splitter()
        version_5 = settings.version == "5"
        self._lasting = packets.NO_PROPERTIES if version_5 else b""
        self._expiring = packets.expiry_property(settings.expiry_seconds) if version_5 else b""
        self._packet_id = 0
        self._unacknowledged: dict[int, Message] = {}
        self._before_ping: list[Message] | None = None  # None unless a ping is out
        self._after_ping: list[Message] = []
        self._silent_ticks = 0
        self._ticks_since_ping = 0
        self._pause: asyncio.TimerHandle | None = None

    def in_flight(self) -> Iterator[Message]:
        return chain(self._before_ping or (), self._after_ping, self._unacknowledged.values())

    def has_room(self, qos: int, share: int = 1) -> bool:
        """Whether a message may be sent by one who may fill only 1/`share` of the window."""
        limits = self.session.limits
        if qos and limits.qos:
            return len(self._unacknowledged) * share < limits.window
        return (len(self._before_ping or ()) + len(self._after_ping)) * share < self._settings.max_inflight

    def send(self, message: Message, form: Message) -> bool:
        """Queue `form` until `flush`, and answer for it as `message`. False if it is too big to send."""
        limits = self.session.limits
        qos = form.qos if form.qos <= limits.qos else limits.qos
        packet_id = self._packet_id % 0xFFFF + 1
        while packet_id in self._unacknowledged:
            packet_id = packet_id % 0xFFFF + 1
        properties = self._expiring if form.expires else self._lasting
        retain = form.retain and limits.retain
        packet = packets.publish(form.topic, form.payload, qos, retain, packet_id, properties)
        if len(packet) > limits.packet_size:
            return False
        self._output.append(packet)
        if qos:
            self._packet_id = packet_id
            self._unacknowledged[packet_id] = message
        else:
            self._after_ping.append(message)
        return True

    def flush(self) -> None:
        if self._after_ping and self._before_ping is None:
            self._ping()
        if self._output:
            if not self._transport.is_closing():
                self._transport.write(b"".join(self._output))
            self._output.clear()

    def listen(self) -> None:
        """End the pause in reading, as something waits for the broker's answers."""
        if self._pause:
            self._pause.cancel()
            self._pause = None
            if not self._transport.is_closing():
                self._transport.resume_reading()

    def relax(self) -> None:
        """Nothing waits for the broker's answers."""
        if not (self._pause or self._settings.accept_writes or self._transport.is_closing()):
            self._transport.pause_reading()
            self._pause = self._loop.call_later(_READING_PAUSE, self.listen)

    def tick(self) -> None:
        owes_answer = not self.session.ready or self._unacknowledged or self._before_ping is not None
        self._silent_ticks = self._silent_ticks + 1 if owes_answer else 0
        self._ticks_since_ping += 1
        if self._silent_ticks * TICK > self._settings.timeout:
            self.abort(describe(TimeoutError(), self._settings))
        elif not owes_answer and (self._ticks_since_ping + 1) * TICK >= self.session.limits.keepalive:
            self._ping()
            self.flush()

    def log_out(self, reason: str, with_will: bool) -> None:
        self.session.log_out(with_will)
        self.flush()
        self._transport.close()
        self._end(reason)

    def abort(self, reason: str) -> None:
        """Leave without a word, so that the broker sends the will."""
        self._transport.abort()
        self._end(reason)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        hint = "" if self.session.ready else " (are the port, mqtt:// or mqtts://, and `tls` right?)"
        self._end(describe(exc, self._settings) + hint)

    def data_received(self, data: bytes) -> None:
        self._silent_ticks = 0
        delivered: list[Message] = []
        refused: list[tuple[Message, str]] = []
        try:
            for first_byte, body in self._splitter.feed(data):
                if first_byte in (packets.PUBACK, packets.PUBCOMP, packets.PUBREC) and self.session.ready:
                    packet_id = int.from_bytes(body[:2])
                    failed = len(body) > 2 and body[2] >= packets.FIRST_REFUSAL
                    if first_byte == packets.PUBREC and not failed:
                        self._output.append(packets.pubrel(packet_id))
                    elif message := self._unacknowledged.pop(packet_id, None):
                        if failed:
                            refused.append((message, refusal_name(body[2])))
                        else:
                            delivered.append(message)
                elif first_byte == packets.PINGRESP:
                    delivered += self._before_ping or ()
                    self._before_ping = None
                elif not self.ended.done():
                    self._handle(first_byte, body)
        except BrokerError as error:
            self.abort(str(error))
        if self.sender:
            self.sender.on_answers(delivered, refused)
        self.flush()

    def _handle(self, first_byte: int, body: bytes) -> None:
        was_ready = self.session.ready
        if incoming := self.session.handle(first_byte, body):
            self._listener.on_incoming(incoming)
        if self.session.ready and not was_ready:
            self._listener.on_ready(self)

    def _ping(self) -> None:
        self._output.append(packets.PINGREQ_PACKET)
        self._before_ping, self._after_ping = self._after_ping, []
        self._ticks_since_ping = 0

    def _end(self, reason: str) -> None:
        self.listen()
        if not self.ended.done():
            self.ended.set_result(reason)
