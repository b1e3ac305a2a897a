"""The site file's `modbus:` section."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo, field_validator

from bridge.api.fields import Duration, Integer, Section
from bridge.api.line import LineSettings, Parity
from bridge.config.fields import Endpoint, Listen
from bridge.config.modbus_notation import WordOrder
from bridge.model.errors import InvalidValue
from bridge.ports.address import SERIAL, PortAddress, parse_port

OnBad = Literal["sentinel", "hold", "zero", "exception"]
_Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def _network(value: object) -> _Network:
    try:
        interface = ipaddress.ip_interface(str(value))
    except ValueError:
        raise ValueError(
            f"{value!r} is no address or network; write one such as 192.168.1.20 or 192.168.1.0/24"
        ) from None
    # To guess here could let a whole network write where one host was meant.
    if interface.ip != interface.network.network_address:
        raise ValueError(
            f"{value!r} is ambiguous; write {interface.ip} for one host or {interface.network} for all"
        )
    return interface.network


Network = Annotated[_Network, PlainValidator(_network, json_schema_input_type=str), PlainSerializer(str)]


class SerialSettings(Section):
    """The line on which the bridge is also an RTU slave."""

    port: str
    """A serial device, such as /dev/ttyUSB1 or COM3. No instrument of the site may be on it."""
    baud: Annotated[int, Field(ge=50, le=4_000_000)] = 19200
    parity: Annotated[Parity, BeforeValidator(lambda text: str(text).lower())] = "even"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    echo: bool | None = None
    """The line repeats what is sent. Left out, the first reply shows whether it does."""
    rts: Literal["none", "high", "low"] = "none"
    """The level of RTS while sending, to key a transmitter."""
    accept_writes: bool = False
    """Whether the line's master may write."""

    @field_validator("port")
    @classmethod
    def _is_serial_device(cls, port: str, info: ValidationInfo) -> str:
        try:
            is_serial = parse_port(port, {}).scheme == SERIAL
        except InvalidValue:
            is_serial = False
        if not is_serial:
            raise ValueError(f"{port!r} is no serial device; write one such as /dev/ttyUSB1 or COM3")
        folder: Path = (info.context or {}).get("folder", Path())
        return str((folder / port).absolute()) if port.startswith(("./", "../")) else port

    @property
    def address(self) -> PortAddress:
        return PortAddress(SERIAL, self.port)

    @property
    def line(self) -> LineSettings:
        return LineSettings(self.baud, self.parity, stop_bits=self.stop_bits, rts=self.rts)


class ModbusSettings(Section):
    listen: Listen = Endpoint("127.0.0.1", 5020)
    """The address of the Modbus TCP slave."""
    default_unit: Annotated[Integer, Field(ge=1, le=254)] = 1
    """The unit that answers requests for unit 0 or 255."""
    word_order: WordOrder = "ABCD"
    """The order of the bytes of a number that takes several registers. A is the most significant."""
    on_bad: OnBad = "sentinel"
    """What a bad value reads: NaN or its type's sentinel, its last value, zero, or an exception."""
    allow_from: list[Network] | None = None
    """The addresses and networks that may connect. By default, any."""
    write_from: list[Network] = Field(default_factory=list)
    """The addresses and networks that may write. By default, none."""
    max_connections: Annotated[int, Field(ge=1, le=1000)] = 64
    idle_timeout: Duration = 120.0
    """A connection with no request for this long is closed. 0 keeps it for ever."""
    serial: SerialSettings | None = None
    """Serve the same units as an RTU slave too."""

    @field_validator("allow_from")
    @classmethod
    def _admits_someone(cls, allowed: list[_Network] | None) -> list[_Network] | None:
        if allowed == []:
            raise ValueError("an empty list lets nobody connect; name a network, or leave allow_from out")
        return allowed

    @field_validator("write_from")
    @classmethod
    def _writers_may_connect(cls, writers: list[_Network], info: ValidationInfo) -> list[_Network]:
        allowed = info.data.get("allow_from")
        for writer in writers:
            if allowed and not any(writer.overlaps(network) for network in allowed):
                raise ValueError(f"{writer} may write but not connect; add it to allow_from")
        return writers
