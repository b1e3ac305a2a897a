"""What a site file's `port` names."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from bridge.api.line import LineSettings
from bridge.api.link import Scheme
from bridge.model.errors import InvalidValue

SERIAL = "serial"
TCP = "tcp"
RFC2217 = "rfc2217"  # a device server whose line settings the bridge sets
PTY_PREFIXES = ("/dev/pts/", "/dev/ttys")  # on Linux, and on macOS
_CURLY_QUOTES = "“”„‟‘’‚‛«»‹›″′"


@dataclass(frozen=True)
class PortAddress:
    scheme: str
    host: str  # or the serial device
    port: int = 0

    @property
    def has_baud_rate(self) -> bool:
        return self.scheme in (SERIAL, TCP, RFC2217)

    @property
    def identity(self) -> "PortAddress":
        """The same for two names of one port, such as a device and its /dev/serial/by-id link."""
        if self.scheme != SERIAL:
            return self
        return PortAddress(SERIAL, os.path.realpath(self.host) if "/" in self.host else self.host.upper())

    def defaults(self, usual: LineSettings) -> LineSettings:
        """An adapter's usual settings on this port. Only a local one can key a transmitter."""
        return usual if self.scheme == SERIAL else replace(usual, rts="none")

    def __str__(self) -> str:
        if self.scheme == SERIAL or not self.host:
            return self.host
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"


NO_PORT = PortAddress("none", "")  # of a device that holds only formulas


def curly_quotes(text: str) -> str | None:
    """What to say if a word processor's quotes have become part of the text."""
    bare = text.strip(_CURLY_QUOTES)
    if bare == text:
        return None
    return f'the curly quotes of {text} are part of the text; write "{bare}" with straight ones'


def scheme_on(port: int, schemes: Mapping[str, Scheme]) -> str | None:
    """The scheme whose usual TCP port this is."""
    return next((name for name, scheme in schemes.items() if scheme.default_port == port), None)


def _with_a_scheme(host: str, port: str, schemes: Mapping[str, Scheme]) -> str:
    """Advice for a host that was written without one. `port` may be empty."""
    own = f"{host}:{port}" if port else host
    if usual := scheme_on(int(port or 0), schemes):
        return f"write {usual}://{own}"
    server = f"tcp://{host}:{port}" if port else f"tcp://{host}:4001 or the like"
    if not schemes:
        return f"write {server}"
    return f"write {server} for a serial device server, or else {next(iter(schemes))}://{own}"


def parse_port(text: str, schemes: Mapping[str, Scheme]) -> PortAddress:
    """`schemes` are those that the adapter adds to serial devices and tcp://."""
    if not text.strip() or not text.isprintable() or text.isdigit():
        raise InvalidValue(f"{text!r} is no port; write one such as /dev/ttyUSB0, COM3 or tcp://host:4001")
    if "://" not in text:
        host, colon, number = text.rpartition(":")
        if colon and re.fullmatch("[0-9]{1,9}", number) and "/" not in text:
            raise InvalidValue(f"{text!r} has no scheme; {_with_a_scheme(host, number, schemes)}")
        if re.fullmatch(r"\d+(\.\d+){3}", text):
            raise InvalidValue(f"{text!r} has no scheme or port number; {_with_a_scheme(text, '', schemes)}")
        return PortAddress(SERIAL, text)
    if advice := curly_quotes(text):
        raise InvalidValue(advice)
    scheme = text.partition("://")[0].lower()
    if scheme not in (TCP, RFC2217, *schemes):
        known = ", ".join(f"{each}://" for each in (TCP, *schemes, RFC2217))
        raise InvalidValue(f"this adapter cannot use {scheme}://; write a serial device or one of {known}")
    try:
        url = urlsplit(text)
        port = url.port
        host = (url.hostname or "").encode("idna").decode()
    except ValueError as error:
        raise InvalidValue(f"{text!r} is no address ({error}); write {scheme}://host:port") from None
    if port is None and scheme in schemes:
        port = schemes[scheme].default_port
    if not host or not port or url.path.strip("/") or url.query or url.username:
        raise InvalidValue(f"{text!r} is no address; write {scheme}://host:port")
    return PortAddress(scheme, host, port)
