"""A serial device. All that can block (open, drain, close) runs in a thread of the port's own."""

import asyncio
import errno
import os
import sys
import time
from concurrent.futures import Executor, Future
from pathlib import Path

import serial
import serial_asyncio

from bridge.api.line import LineSettings
from bridge.api.link import Link, Receiver
from bridge.model.clock import clock
from bridge.model.errors import PortDown
from bridge.ports.address import PTY_PREFIXES

if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import fcntl
    import grp
    import termios

    _FAILURES = (OSError, ValueError, termios.error)  # termios.error is no OSError

RTS_LEAD = 0.005  # for a modem's carrier to come up
_HAS_NO_RTS = (errno.EINVAL, errno.ENOTTY)  # as a USB modem that keys itself may say


class _Device(serial.Serial):
    """pyserial-asyncio drains and closes on the loop; this skips the one and moves the other."""

    worker: Executor | None = None
    _is_closing = False

    def flush(self) -> None:
        return

    def drain(self) -> None:
        super().flush()

    def close(self) -> None:
        if not self.worker:
            super().close()
        elif not self._is_closing:
            self._is_closing = True
            self.worker.submit(self._discard_and_close)

    def _discard_and_close(self) -> None:
        try:
            self.reset_output_buffer()
        finally:
            super().close()


def is_pty(path: str) -> bool:
    return os.path.realpath(path).startswith(PTY_PREFIXES)


def _open_device(path: str, settings: LineSettings) -> _Device:
    device = _Device(baudrate=settings.baud, timeout=0, write_timeout=0, exclusive=True)
    device.port = path
    real = not is_pty(path)  # a pty refuses parity and has no RTS
    if real:
        device.parity = settings.parity[0].upper()
        device.bytesize = settings.data_bits
        device.stopbits = settings.stop_bits
        device.rts = settings.rts != "high"
    device.open()
    return device


def _harden(device: _Device) -> None:
    """Do what pyserial leaves out. Call it last: each of pyserial's settings undoes it."""
    if sys.platform == "win32" or is_pty(device.port or ""):
        return
    # Its lock is only advisory.
    fcntl.ioctl(device.fileno(), termios.TIOCEXCL)
    # With this, a byte with wrong parity arrives as NUL instead of as another character.
    attributes = termios.tcgetattr(device.fileno())
    attributes[0] = (attributes[0] | termios.INPCK) & ~termios.IGNPAR
    termios.tcsetattr(device.fileno(), termios.TCSANOW, attributes)


def explain(path: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.ENOENT:
        return "there is no such device; is it plugged in?"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program has it open"
    if code == errno.EACCES and sys.platform != "win32":
        try:
            group = grp.getgrgid(Path(path).stat().st_gid).gr_name
        except (OSError, KeyError):
            group = "dialout"
        return f"permission denied; join the group {group} (sudo usermod -aG {group} $USER) and log in again"
    return str(error)


class _SerialLink(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, device: _Device, settings: LineSettings, receiver: Receiver, worker: Executor) -> None:
        self._device = device
        self._rts = "none" if is_pty(device.port or "") else settings.rts
        self._byte_time = settings.byte_time
        self._receiver = receiver
        self._worker = worker

    def data_received(self, data: bytes) -> None:
        self._receiver.received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._receiver.lost(f"the device was lost ({error})")

    def write(self, data: bytes) -> None:
        if self._rts == "none":
            self.transport.write(data)
        else:
            asyncio.wrap_future(self._worker.submit(self._write_keyed, data)).add_done_callback(self._written)

    def close(self) -> None:
        if not self.transport.is_closing():
            self.transport.abort()
        self._device.close()  # now, so that it comes before any new opening

    def _write_keyed(self, data: bytes) -> None:
        self._key(True)
        try:
            time.sleep(RTS_LEAD)
            self._device.write(data)
            sent_at = clock.monotonic() + len(data) * self._byte_time
            self._device.drain()
            # Many USB drivers call the output drained as soon as the adapter has it.
            time.sleep(max(sent_at - clock.monotonic(), 0.0))
        finally:
            self._key(False)

    def _key(self, on: bool) -> None:
        try:
            self._device.rts = on == (self._rts == "high")
        except OSError as error:
            if error.errno not in _HAS_NO_RTS:
                raise

    def _written(self, done: "asyncio.Future[None]") -> None:
        if not done.cancelled() and (error := done.exception()):
            self._receiver.lost(f"sending failed ({error})")


def _close_abandoned(opening: "Future[_Device]") -> None:
    if not opening.cancelled() and not opening.exception():
        opening.result().close()


async def open_serial(path: str, settings: LineSettings, receiver: Receiver, worker: Executor) -> Link:
    """`worker` has one thread, so that a device is closed before it is opened again."""
    opening = worker.submit(_open_device, path, settings)
    try:
        device = await asyncio.wrap_future(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(_close_abandoned)
        raise
    except _FAILURES as error:
        raise PortDown(explain(path, error)) from error
    device.worker = worker
    link = _SerialLink(device, settings, receiver, worker)
    try:
        loop = asyncio.get_running_loop()
        link.transport, _ = await serial_asyncio.connection_for_serial(loop, lambda: link, device)
        _harden(device)
    except _FAILURES as error:
        if hasattr(link, "transport"):
            link.close()
        else:
            device.close()
        raise PortDown(explain(path, error)) from error
    return link
