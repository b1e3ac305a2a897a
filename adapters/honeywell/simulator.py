"""A simulated HPA of 17.6 psia or PPT of 20 psig. It is on an RS-232 ring unless its site implies RS-485."""

import asyncio
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from adapters.honeywell import codec, status
from adapters.honeywell.load import load_of
from adapters.honeywell.parameters import BAUD_RATES, CELSIUS, FAHRENHEIT, TEMPERATURE_LIMITS, Options
from adapters.honeywell.scale import DISPLAY_UNITS, PSI
from adapters.honeywell.settings import CORRECTION_STEP, ROUTES_HOST, STRINGS
from adapters.honeywell.simulator_bus import REPLY_DELAY, multidrop_replies, ring_replies
from adapters.honeywell.simulator_memory import Memory, Rejected
from adapters.honeywell.simulator_sensor import Sensor
from adapters.honeywell.status import MASKS
from bridge.plugin import SERIAL_NUMBER, BadReply, Setup, Simulator, Unit, Value, Wave, clock, convert

CHECK_TIME = 0.18
SINGLE_READS = {"P2": "P1", "P4": "P3", "T2": "T1", "T4": "T3"}
_REQUEST = re.compile(rb"([*\x1c])(\d\d)([A-Za-z][A-Za-z0-9]|[A-Za-z](?= ?=))(?: ?=([ -z]*))?")


class HoneywellSimulator(Simulator[Options]):
    def __init__(self, setup: Setup[Options]) -> None:
        super().__init__(setup)
        options, address = self.options, int(setup.address or 0)
        alternate = options.headers == "alternate"
        implied = alternate or options.synchronize or bool(set(setup.neighbours) - {"honeywell"})
        multidrop = options.bus == "multidrop" or (options.bus == "auto" and implied)
        self.framer = codec.REQUEST_FRAMER
        self.memory = Memory(
            options.model, options.simulated_edition or options.model, address, multidrop, alternate
        )
        self.sensor = Sensor(self.memory)
        is_hpb = options.model == "hpb"
        self.values = {
            "pressure": Wave(14.696, 0.04, period=120) if is_hpb else Wave(12.0, 0.6, period=40),
            "temperature": Wave(22.0, 1.0, period=300),
            "status": 0,  # conditions that persist, beside those that follow from pressure and temperature
            SERIAL_NUMBER: (setup.serial_number or f"{(52000 if is_hpb else 61000) + address}").zfill(8),
            **{name: partial(self.memory.value, name) for name in self.memory.settings},
        }
        self.units = {"pressure": PSI, "temperature": CELSIUS}
        self.streaming: str | None = None  # the command
        self._wake = asyncio.Event()
        self._handlers: dict[str, Callable[[str | None], bytes | None]] = {
            **{code: partial(self._measure, code) for code in SINGLE_READS.values()},
            **{code: partial(self._start_stream, code) for code in SINGLE_READS},
            "RS": self._read_status, "CK": self._check_eeprom, "S": self._serial_number, "ID": self._identify,
            "IN": self._initialize, "WE": self._enable_write, "SP": self._store, "BP": self._baud_rate,
            "M": self._range_or_headers, "Z": self._offset, "SI": self._synchronize,
            **({} if is_hpb else {"NE": self._enable_output, "N": self._drive_output, "T": self._tare}),
        }  # fmt: skip
        self._start()
        self._unready = 0

    @property
    def address(self) -> int:
        return int(self.memory.text("address"))

    def set(self, parameter: str, value: Value | Callable[[], Value]) -> None:
        if parameter in self.memory.settings and not callable(value):
            self.memory.put(parameter, value)
            self._wake.set()
        else:
            super().set(parameter, value)
            if parameter == "status":
                self._checksum_reads = 2

    def set_unit(self, parameter: str, unit: Unit) -> None:
        """As from a terminal, and not stored."""
        names = [name for name, each in DISPLAY_UNITS.items() if each.unit.factor == unit.factor]
        if parameter != "pressure" or unit.kind != PSI.kind or not names:
            super().set_unit(parameter, unit)
        self.memory.ram["DU"] = (names[0],)

    def refusal(self, frame: bytes) -> bytes:
        self._latched |= status.COMMAND_ERROR
        return frame + b"\r"

    def altered(self, reply: bytes, change: Callable[[bytes], bytes]) -> bytes:
        head, equals, text = reply.removesuffix(b"\r").partition(b"=")
        return head + equals + change(text) + b"\r"

    def power_cycle(self) -> None:
        self.emit(self._restart())

    async def run(self) -> None:
        due = clock.monotonic()
        while True:
            self._wake.clear()
            if not self.streaming:
                await self._wake.wait()
                due = clock.monotonic()
                continue
            interval = load_of(self.options.model, self.streaming, self.memory.ram).interval
            due = max(due, clock.monotonic() - 1) + interval
            while (left := due - clock.monotonic()) > 0 and not self._wake.is_set():
                await asyncio.sleep(min(max(left, 0.001), 0.1))
            if self._wake.is_set():
                due = clock.monotonic()
            elif self.streaming:
                self.emit(self._measure(SINGLE_READS[self.streaming], None, streamed=True) or b"")

    def respond(self, frame: bytes) -> bytes | None:
        return b"".join(reply for _, reply in self.respond_on_bus([self], frame)) or None

    @classmethod
    def respond_on_bus(cls, simulators: Sequence[Self], frame: bytes) -> list[tuple[float, bytes]]:
        is_multidrop = any(each.memory.multidrop for each in simulators)
        return (multidrop_replies if is_multidrop else ring_replies)(simulators, frame)

    def _start(self) -> None:
        self.memory.ram = dict(self.memory.eeprom)
        self._write_enable = self._output_enable = ""
        self._may_write = self._may_drive = self._selected = self._to_many = False
        self._latched = 0
        self._checksum_reads = 2
        self._unready = 1
        self._temperature_code = "CT"
        self._last_sent: codec.Number | None = None
        self._last_psi: float | None = None
        self._skipped = 0
        self._passes: bytes | None = None
        stream = self.memory.ram["MO"][0]
        self.streaming = None if stream == "X2" else stream
        self._wake.set()

    def _restart(self) -> bytes:
        self._start()
        memory = self.memory
        factory = f"{'HPA' if self.options.model == 'hpb' else 'PPT'}__{memory.text('M')}"
        user = (memory.text("C") + memory.text("D")).split(" ")[0]
        message = {"M1": factory, "M2": user, "M3": factory}.get(memory.ram["MO"][1])
        return self._framed(message) if message else b""

    def hear(self, frame: bytes) -> tuple[bytes | None, bytes | None]:
        """The unit's reply, and what it passes on round a ring."""
        if frame.startswith(b"~"):
            return None, None if self._binary_output(frame) else frame
        match = _REQUEST.fullmatch(frame)
        if not match or (match[1] != b"*") != bool(self.memory.text("headers")):
            return None, frame
        address = int(match[2])
        if address not in (self.address, codec.GLOBAL_ADDRESS, int(self.memory.ram["ID"][0])):
            return None, frame
        code, text = match[3].decode().upper(), match[4].decode() if match[4] else None
        text = text.strip().upper() if text and code not in STRINGS else text
        self.reply_delay = REPLY_DELAY
        self._frame, self._to_many = frame, address > codec.LAST_ADDRESS
        self._passes = frame if self._to_many else None
        self._may_write = self._write_enable == "once" or (
            self._write_enable == "RAM" and code not in ("SP", *STRINGS)
        )
        self._may_drive = bool(self._output_enable)
        self._write_enable = self._write_enable.replace("once", "")
        self._output_enable = self._output_enable.replace("once", "")
        try:
            reply = self._handlers.get(code, partial(self._setting, code))(text)
        except Rejected:
            self._latched |= status.COMMAND_ERROR
            return None, frame
        return reply, self._passes

    def _framed(self, body: str) -> bytes:
        head = f"#{self.address:02d}" if self.address else "?00" if self.memory.multidrop else "?01"
        return codec.with_header(
            f"{head}{body}\r".encode("ascii", "replace"), bool(self.memory.text("headers"))
        )

    def _require(self, condition: object) -> None:
        if not condition:
            raise Rejected

    def _changed(self) -> None:
        self.changes.append(self._frame)
        self._wake.set()

    def _setting(self, code: str, text: str | None) -> bytes | None:
        if text is None:
            self._require(code in self.memory.ram)
            return self._framed(f"{code}={self.memory.text(code)}")
        self._require(self._may_write)
        display_unit = DISPLAY_UNITS.get(self.memory.text("DU"))
        self._require(code != "F" or display_unit)
        self.memory.change(code, text)
        if code == "F" and display_unit:
            self.sensor.custom_per_psi = display_unit.per_psi
        self._unready |= code == "DU"
        self._changed()
        return None

    def _finite(self, parameter: str) -> float:
        value = self.number(parameter)
        return 0.0 if math.isnan(value) else min(max(value, -1e9), 1e9)

    def _conditions(self, psi: float, margin: float) -> int:
        excess, celsius = self.sensor.excess(psi), self._finite("temperature")
        found = (
            excess >= margin,
            excess <= -margin,
            celsius > TEMPERATURE_LIMITS[1],
            celsius < TEMPERATURE_LIMITS[0],
        )
        return int(self.get("status")) | sum(1 << bit for bit, on in enumerate(found) if on)

    def _psi(self, fresh: bool = False) -> float:
        """During a stream, only its own clock makes a new measurement."""
        if fresh or self._last_psi is None or self.streaming not in ("P2", "P4"):
            self._last_psi = self._finite("pressure")
        return self._last_psi

    def _measure(self, code: str, text: str | None, streamed: bool = False) -> bytes | None:
        self._require(text is None)
        if code in ("T1", "T3"):
            return self._temperature("CT" if code == "T1" else "FT")
        psi, mode = self._psi(streamed), self.memory.text("OP")
        self._latched |= self._conditions(psi, 0.01) & status.ANY_CONDITION
        conditions = self._conditions(psi, 0.01 if self.options.model == "hpb" else 0.05)
        is_faulty = conditions & MASKS["eeprom_parity"]
        flagged = bool(is_faulty or conditions & (status.PRESSURE_RANGE | status.TEMPERATURE_RANGE))
        number = None if self._unready else codec.Number(0, 4) if is_faulty else self.sensor.reading(psi)
        self._unready = 0
        if "U" in mode and (streamed or self._to_many):
            self._skipped += 1
            if number == self._last_sent and not 0 < 100 * int(self.memory.text("RR")) < self._skipped:
                return None
            self._last_sent, self._skipped = number, 0
        if code == "P3":
            return self.sensor.binary(number, self.address, flagged)
        digits = self.sensor.ascii(number)
        return f"{digits}\r".encode() if "R" in mode else self._framed(f"CP{'!' if flagged else '='}{digits}")

    def _temperature(self, code: str) -> bytes:
        before, self._temperature_code = self._temperature_code, code
        if before != code:
            return self._framed(f"{code}=..")
        celsius = self._finite("temperature")
        shown = min(max(celsius, TEMPERATURE_LIMITS[0]), TEMPERATURE_LIMITS[1])
        value = convert(shown, CELSIUS, CELSIUS if code == "CT" else FAHRENHEIT)
        flagged = shown != celsius or int(self.get("status")) & status.TEMPERATURE_RANGE
        return self._framed(f"{code}{'!' if flagged else '='}{value:.1f}")

    def _start_stream(self, code: str, text: str | None) -> bytes | None:
        self._require(text is None)
        if self.memory.multidrop and "C" not in self.memory.text("TO"):
            return self._measure(SINGLE_READS[code], None)
        self.streaming, self._last_sent = code, None
        self._wake.set()
        return None

    def _read_status(self, text: str | None) -> bytes | None:
        lasting = self._conditions(self._psi(), 0.01)
        if self._checksum_reads <= 0:
            lasting &= ~status.EEPROM_CHECKSUMS
        self._checksum_reads -= 1
        word = self._latched | lasting & ~status.ANY_CONDITION
        # Once every condition has had its turn, those that last come round again.
        word |= 0 if word & status.ANY_CONDITION else lasting
        letter = next((letter for letter, mask in status.CONDITIONS.items() if word & mask), "0")
        self._latched = word & status.ANY_CONDITION & ~status.CONDITIONS.get(letter, 0)
        eeprom = word >> status.EEPROM_SHIFT & 7 or word >> status.EEPROM_SHIFT & 8
        command = 1 if word & status.COMMAND_ERROR else 0
        if word & MASKS["dac_checksum_error"]:
            command += 2
        line = word // MASKS["framing_error"] & 3
        return (
            self._framed(f"RS={eeprom}{command}{line}{letter}") if word or text or not self._to_many else None
        )

    def _check_eeprom(self, text: str | None) -> bytes:
        self.reply_delay = CHECK_TIME
        errors = int(self.get("status")) >> status.EEPROM_SHIFT & 3
        return self._framed(f"CK=ERR{errors}" if errors else "CK=OK")

    def _serial_number(self, text: str | None) -> bytes | None:
        serial_number = str(self.get(SERIAL_NUMBER)).zfill(8)
        if text is None:
            return self._framed(f"S={serial_number}")
        self._require(self._may_write and self.memory.multidrop)
        self._selected = text == serial_number
        return None

    def _identify(self, text: str | None) -> bytes | None:
        if text is None:
            return self._setting("ID", None)
        multidrop = self.memory.multidrop
        self._require(
            self._may_write and re.fullmatch(r"\d\d|ER" + (r"|9[0-8]\d\d" if multidrop else ""), text)
        )
        selected, self._selected = self._selected, False
        if multidrop and self._to_many and not selected:
            return None
        if text in ("99", "ER"):
            self._passes = self._frame[:-2] + b"ER"
            return None
        if text.startswith("9"):
            self.memory.ram["ID"] = (text[:2], text[2:] or "0")
        else:
            self.memory.ram["address"] = (text,)
            if self._to_many and int(text):
                self._passes = self._frame[:-2] + b"%02d" % (99 if text == "89" else int(text) + 1)
        self._changed()
        return None

    def _initialize(self, text: str | None) -> bytes | None:
        self._require(text in (None, "RESET"))
        self.streaming = None
        if text is None:
            return None
        self._changed()
        passes, banner = self._passes, self._restart()
        self._passes = passes
        self._latched = MASKS["reset"] if self.options.model == "hpb" else 0
        return banner

    def _enable_write(self, text: str | None) -> None:
        self._require(text in (None, "RAM", "OFF"))
        self._write_enable = (text or "once").replace("OFF", "")

    def _store(self, text: str | None) -> None:
        self._require(self._may_write and text == "ALL")
        self.memory.eeprom = self.memory.ram | {
            code: self.memory.eeprom[code] for code in {"N"} & {*self.memory.ram}
        }
        self._changed()

    def _baud_rate(self, text: str | None) -> bytes | None:
        if text is None:
            return self._setting("BP", None)
        self._require(self._may_write and self._frame[1:3] == b"99" and text[:1] in ("N", "E", "O"))
        self._require(text[1:] in map(str, BAUD_RATES))
        self.memory.ram |= {"baud": (text[1:],)} | ({"BP": (text[0],)} if "BP" in self.memory.ram else {})
        self.streaming = None
        self._changed()
        return None

    def _range_or_headers(self, text: str | None) -> bytes | None:
        if text is None:
            return self._setting("M", None)
        self._require(self._may_write and text == "ALT" and self.memory.multidrop)
        self.memory.ram["headers"] = ("" if self.memory.text("headers") else "ALT",)
        self._changed()
        return None

    def _synchronize(self, text: str | None) -> None:
        self._require(self.memory.multidrop)

    def _offset(self, text: str | None) -> bytes | None:
        steps = (
            round(-self._psi() / self.sensor.range.full_scale / CORRECTION_STEP) if text == "CAL" else None
        )
        return self._setting("Z", text if steps is None else str(min(max(steps, -999), 999)))

    def _tare(self, text: str | None) -> bytes | None:
        return self._setting(
            "T", f"{self._psi() / self.sensor.range.full_scale:.4f}" if text == "SET" else text
        )

    def _enable_output(self, text: str | None) -> None:
        self._require(text in (None, "DAC", "CKS", "OFF"))
        self._output_enable = (text or "once").replace("OFF", "")

    def _drive_output(self, text: str | None) -> bytes | None:
        self._may_write = self._may_drive and self.memory.text("DA") in ROUTES_HOST
        return self._setting("N", text)

    def _binary_output(self, frame: bytes) -> bool:
        """Whether the unit takes a ~ command."""
        if self.options.model == "hpb":
            return False
        try:
            address, counts = codec.unpack(frame)
        except BadReply:
            self._latched |= MASKS["dac_checksum_error"]
            return False
        if address != self.address:
            return False
        enable, self._output_enable = self._output_enable, self._output_enable.replace("once", "")
        if not enable or (enable == "CKS" and len(frame) != 6) or self.memory.text("DA") not in ROUTES_HOST:
            self._latched |= status.COMMAND_ERROR
            return False
        self.memory.change("N", f"{counts / 10:.1f}")
        self.changes.append(frame)
        return True
