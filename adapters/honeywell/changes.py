"""Writes and actions: all that changes a unit."""

from collections.abc import Mapping
from contextlib import suppress

from adapters.honeywell import codec
from adapters.honeywell.gauge import Gauge
from adapters.honeywell.load import FACTORY_RATES, RATE_CODES, Load, load_of, misfit
from adapters.honeywell.parameters import BAUD_RATES, PARITIES, Options
from adapters.honeywell.scale import DISPLAY_UNITS, PSI
from adapters.honeywell.settings import (
    CORRECTION_STEP,
    MOST_STEPS,
    MOST_STEPS_OF_EARLY_PPT,
    ROUTES_HOST,
    Places,
    Setting,
)
from adapters.honeywell.stream import Stream
from bridge.plugin import (
    BadReply,
    InvalidValue,
    NoReply,
    Reading,
    Refused,
    Setup,
    Unsupported,
    Value,
    convert,
)

STORED_AT_ONCE = ("A", "B", "C", "D", "F")
DAC_COUNTS_PER_VOLT = 10_000
_SHAPE_A_STREAM = (*RATE_CODES, "MO", "TO")


class Changes:
    """Each public method but `write` is the action of its name."""

    def __init__(self, setup: Setup[Options], gauge: Gauge, stream: Stream | None) -> None:
        self.setup = setup
        self.gauge = gauge
        self.stream = stream
        self.station = gauge.station
        self.line = gauge.station.line

    async def write(self, setting: Setting, value: Value) -> None:
        setting.form.encode(value)  # refuses bad text before any byte is sent
        if setting.code == "N":
            await self._drive_output(setting, float(value))
            return
        # W=0 ends a set point, but would widen a window to 100 %.
        if setting.name == "analog.set_point" and not value and await self.station.setting("W") != ("S",):
            return
        shapes_a_stream = setting.code in _SHAPE_A_STREAM
        before = await self.station.setting(setting.code) if setting.sends or shapes_a_stream else ("",) * 4
        after = setting.changed(before, value)
        if shapes_a_stream and after != before:
            self._refuse_foreign_traffic(setting, after)
            await self._refuse_overload({setting.code: after}, self.line.settings.baud)
        if setting.code == "F" and value:
            await self._refuse_impossible_full_scale(float(value))
        await self.station.change(setting.command(after), slow=setting.code in STORED_AT_ONCE)
        if self.stream and shapes_a_stream:
            self.stream.restart()
        if setting.code in ("T", "O", "W"):  # each can move another setting
            self.gauge.reporter.refresh()

    async def store(self) -> None:
        await self._refuse_lockout({}, self.line.settings.baud)
        await self.station.change("SP=ALL", slow=True)

    async def reset(self) -> None:
        await self.line.send(self.station.request("IN=RESET"))
        self.gauge.reporter.reconnect()

    async def zero(self) -> None:
        await self._refuse_zero_beyond_reach()
        await self.station.change("Z=CAL", slow=True)

    async def tare(self) -> None:
        await self.station.change("T=SET", slow=True)

    async def check_eeprom(self) -> Mapping[str, Value]:
        result = await self.station.check_eeprom()
        self.gauge.reporter.refresh("RS")
        return {"result": result}

    async def synchronize(self) -> None:
        await self._need_multidrop("SI")
        address = self.setup.options.read_address or codec.GLOBAL_ADDRESS
        await self.line.send(self.station.request("SI", to=address))

    async def set_group(self, group: int, sub_address: int) -> None:
        if sub_address:
            await self._need_multidrop("a sub-address")
        command = f"ID={group}{sub_address:02d}" if sub_address else f"ID={group}"
        # 5.10, ID: a ring may pass this on even when it is accepted, so only the setting itself tells.
        with suppress(Refused):
            await self.station.change(command)
        found_group, found_sub_address = map(int, await self.station.setting("ID"))
        if found_group != group or sub_address not in (0, found_sub_address):
            raise Refused(f"the unit rejected the command {command}")

    async def set_headers(self, headers: int) -> None:
        station, alternate = self.station, bool(headers)
        await self._need_multidrop("M=ALT")
        if self.setup.options.headers not in ("auto", "alternate" if alternate else "standard"):
            raise InvalidValue("the site file fixes the other headers; set the option headers to auto first")
        if alternate == station.alternate:
            return
        await self.line.send(station.request("WE", "M=ALT"))
        station.alternate = alternate
        try:
            await station.greet()
        except (NoReply, BadReply):
            station.alternate = not alternate
            await station.greet()
            raise Refused("the unit rejected the command M=ALT") from None

    async def set_baud(self, baud: int, parity: int) -> None:
        if baud not in BAUD_RATES:
            raise InvalidValue(f"{baud} is not one of {', '.join(map(str, BAUD_RATES))}")
        if self.setup.scheme != "serial":
            raise InvalidValue(
                "the bridge cannot change a device server's baud rate, and would lose the units"
            )
        if set(self.setup.neighbours) - {"honeywell"}:
            raise InvalidValue("instruments of another family share the port, and would be left behind")
        await self._refuse_overload({}, baud)
        name, old = PARITIES[parity], self.line.settings
        command = f"BP={name[0].upper()}{baud}"
        # 5.6 puts the parity in the eighth bit, and section 8 speaks of eight data bits.
        tries = [(baud, name, bits) for bits in ((7, 8) if parity else (8,))]
        async with self.line.hold():
            # The command has to pass every unit of a ring before the port may follow.
            await self.station.gather(self.station.request("WE", command, to=codec.GLOBAL_ADDRESS))
            for settings in (*tries, (old.baud, old.parity, old.data_bits)):
                await self.line.reconfigure(*settings)
                try:
                    await self.station.greet()
                except (NoReply, BadReply):
                    continue
                if settings not in tries:
                    raise Refused(f"the unit rejected the command {command}")
                self.station.bus.earlier_settings = self.station.bus.earlier_settings or old
                return
        raise NoReply(f"after {command} the unit answers at neither setting; the port is back at {old}")

    async def _need_multidrop(self, what: str) -> None:
        if not await self.station.is_multidrop():
            raise InvalidValue(f"{what} is for RS-485, and this unit is on an RS-232 ring")

    async def _drive_output(self, setting: Setting, volts: float) -> None:
        station, form = self.station, self.setup.options.analog_command
        (routing,) = await station.setting("DA")
        if routing not in ROUTES_HOST:
            raise InvalidValue(
                f"under DA={routing} the host does not drive the output; change config.analog.routing"
            )
        if form == "ascii":
            await station.change(setting.command(setting.changed((), round(volts, 4))), enable="NE")
            return
        value = codec.pack(b"~", station.address, round(volts * DAC_COUNTS_PER_VOLT), form == "checksum")
        if form == "checksum":
            data = station.request("NE=CKS") + value + station.request("NE=OFF")
        else:
            data = station.request("NE") + value
        await station.carry_out(value.decode().strip(), data, value)

    def _refuse_foreign_traffic(self, setting: Setting, after: Places) -> None:
        if self.gauge.alone:
            return
        if setting.name == "output.form" and "R" in after:
            raise InvalidValue("bare readings have no address, and this port has other devices")
        if setting.name == "bus.protocol":
            raise InvalidValue("a unit with the other protocol would cut off the rest of the line")

    async def _load(self, command: str, changed: Mapping[str, Places]) -> Load:
        rates = dict(changed)
        for code in (code for code in RATE_CODES if code not in changed):
            try:
                rates[code] = await self.station.setting(code)
            except Unsupported:
                if code not in FACTORY_RATES:
                    raise
        return load_of(self.setup.options.model, command, rates)

    async def _refuse_overload(self, changed: Mapping[str, Places], baud: int) -> None:
        await self._refuse_lockout(changed, baud)
        if self.stream and self.stream.running:
            load = await self._load(self.stream.command, changed)
            if problem := self.stream.misfit(load, baud, await self.station.is_multidrop()):
                raise InvalidValue(f"the stream could not go on: {problem}")

    async def _refuse_lockout(self, changed: Mapping[str, Places], baud: int) -> None:
        """5.10, MO: a unit that streams from power-up can leave no gap for a command on RS-485."""
        command = (changed.get("MO") or await self.station.setting("MO"))[0]
        if command == "X2":
            return
        if not (changed["TO"][0] == "M" if "TO" in changed else await self.station.is_multidrop()):
            return
        load = await self._load(command, changed)
        if problem := misfit(load, 0, baud, multidrop=True, alone=self.gauge.alone):
            raise InvalidValue(f"with MO={command}, this could lock you out after a power-up: {problem}")

    async def _refuse_zero_beyond_reach(self) -> None:
        """The unit would clamp the offset without a word, and every later reading would be off by that."""
        gauge = self.gauge
        reading = (await gauge.read())["pressure"]
        assert isinstance(reading, Reading)
        if reading.value is None or reading.unit is None or gauge.range is None:
            raise Refused(
                "the unit gives no pressure or no range, so it cannot be told whether it is at zero"
            )
        try:
            full_scale = await gauge.ask_full_scale(gauge.range)
        except Refused:
            full_scale = gauge.range.full_scale / 2  # the least that F= can be
        psi = convert(float(reading.value), reading.unit, PSI)
        psi += 0.0 if self.setup.options.model == "hpb" else await gauge.ask_tare()
        steps = await gauge.ask_number("Z") - psi / (CORRECTION_STEP * full_scale)
        most = MOST_STEPS
        if self.setup.options.model == "ppt" and not await self.station.optional("TO"):
            most = MOST_STEPS_OF_EARLY_PPT
        if abs(round(steps)) > most:
            raise InvalidValue(
                f"{reading.value:g} {reading.unit} cannot be taken as zero, as the offset reaches only "
                f"{most * CORRECTION_STEP:.1%} of full scale; bring the unit to zero pressure first"
            )

    async def _refuse_impossible_full_scale(self, value: float) -> None:
        (name,) = await self.station.setting("DU")
        if name not in DISPLAY_UNITS:
            raise InvalidValue(f"a full scale cannot be entered in the display unit {name.lower()}")
        if self.gauge.range:
            most = self.gauge.range.full_scale * DISPLAY_UNITS[name].per_psi
            if not round(most / 2, 9) <= value <= most * 1.0001:
                raise InvalidValue(
                    f"the full scale must be 0, or {most / 2:.5g} to {most:.5g} {name.lower()}"
                )
