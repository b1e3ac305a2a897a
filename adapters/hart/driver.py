"""Talks to one HART device. What its declared commands hold is in the declarations, not here."""

from collections.abc import Mapping
from datetime import datetime

from adapters.hart import codec, fields, ip_codec, responses
from adapters.hart.addresses import search_for, spell
from adapters.hart.codec import Frame, Identity, Kind, Status
from adapters.hart.declarations import DataField, Operation
from adapters.hart.declared import Declared
from adapters.hart.delayed import Deferred, DelayedReads
from adapters.hart.examiner import Examiner
from adapters.hart.freshness import Freshness
from adapters.hart.master import Master
from adapters.hart.measurements import Measurements
from adapters.hart.parameters import (
    ADDITIONAL_STATUS,
    IDENTITY,
    IDENTITY_NUMBERS,
    PERCENT,
    VARIABLES,
    Options,
    variable_number,
)
from adapters.hart.quality import Values
from adapters.hart.units import unit_of
from bridge.plugin import (
    SERIAL_NUMBER,
    Adjusted,
    BadReply,
    BridgeError,
    Driver,
    InvalidValue,
    Line,
    NoReply,
    PortDown,
    Quality,
    Readings,
    Reporter,
    Setbacks,
    Setup,
    Unsupported,
    Value,
    bad,
    clock,
    convert,
)

WRITE_POLL_ADDRESS = 6
MEASURING_COMMANDS = frozenset({0, 1, 2, 3, 9, 33})  # with 0 for its change counter
# By the command that finds a device by a tag: the ones that read and write that tag.
TAG_READS = {11: 13, 21: 20}
TAG_WRITES = {11: 18, 21: 22}
CLOCK = DataField(type="datetime")


def _address_of(identity: Identity) -> Values:
    return {SERIAL_NUMBER: str(identity.device_id), "long_address": spell(identity.long_address)}


class HartDriver(Driver[Options]):
    _identity: Identity
    _last_identity: tuple[Identity, float]  # and when it was read
    _examiner: Examiner
    _declared: Declared
    _measurements: Measurements

    def __init__(self, setup: Setup[Options], line: Line, reporter: Reporter) -> None:
        super().__init__(setup, line, reporter)
        self._master = Master(line, self.options.master == "primary", setup.scheme)
        self._search = search_for(setup.address)
        commands = (each.command for each in self.options.groups.values())
        live = {
            number for each in commands if each.rate in ("live", "status") for number in each.read_numbers
        }
        self._reads = DelayedReads(self._master, reporter, MEASURING_COMMANDS | live)
        self._freshness = Freshness(reporter)
        self._setbacks = Setbacks(reporter.log)
        self._long_address = b""  # of the last connection
        self._polled: frozenset[str] = frozenset()
        self._polled_at = 0.0
        self._connected = False
        self._identity_is_new = False  # `connect` has just read it
        self._changed_flag = self._cold_flag = False
        self._change_counter: int | None = None
        self._master.on_status = self._watch
        line.listen(self._overhear)

    async def connect(self) -> None:
        self._connected = False
        master = self._master
        master.forget()
        self._reads.forget()
        self._reads.while_waiting = None
        self._setbacks.wake()
        self._identity = identity = await master.identify(self._search)
        self._reads.note_identification()
        cold = master.status & Status.COLD_START
        if self.options.device_type not in (None, identity.device_type):
            raise Unsupported(
                f"the device is of type {identity.device_type:#06x}, and the mapping is for "
                f"{self.options.device_type:#06x}; the mapping `hart` reads any device"
            )
        master.adopt(identity, self._search)
        if command := TAG_READS.get(self._search.command):
            # A broadcast's reply does not say which tag it answers, and may be a late one to a neighbour.
            tag = (await master.read(command)).data[: len(self._search.data)]
            if tag.rstrip(b"\0 ") != self._search.data.rstrip(b"\0 "):
                raise BadReply("a device with another tag answered")
        self._freshness.forget(is_same_device=identity.long_address == self._long_address)
        self._long_address = identity.long_address
        parts = self.setup, master, self._reads, self.reporter
        self._examiner = Examiner(
            *parts, self._setbacks, lambda group: self._declared.read(group, frozenset())
        )
        self._measurements = Measurements(*parts, self._examiner, self._freshness)
        self._declared = Declared(
            self.setup,
            identity.hart_revision,
            self._reads,
            self.reporter,
            self._examiner,
            self._measurements,
            self._freshness,
        )
        if cold:
            self._examiner.note_cold_start()
        self._change_counter = identity.change_counter
        self._changed_flag = bool(master.status & Status.CONFIGURATION_CHANGED)
        self._cold_flag = bool(master.status & Status.COLD_START)
        self._identity_is_new = self._connected = True

    async def read(self, group: str, wanted: frozenset[str]) -> Readings:
        self._begin(group, waits=False)
        if group == VARIABLES:
            self._polled, self._polled_at = self._polled | wanted, clock.monotonic()
        await self._reads.advance()
        try:
            return await self._read_group(group, wanted)
        except Deferred:
            return {}

    async def read_now(self, group: str, wanted: frozenset[str]) -> Readings:
        if group == VARIABLES and self._polled and self._reads.has_cache:
            return await self.read(group, wanted)
        self._begin(group, waits=True)
        return await self._read_group(group, wanted)

    async def close(self) -> None:
        self._reads.forget()

    def _begin(self, group: str, waits: bool) -> None:
        reads = self._reads
        reads.group, reads.waits = group, waits
        reads.while_waiting = self._keep_polling if self._polled and group != VARIABLES else None

    async def _keep_polling(self) -> None:
        """While a user or a write waits for a delayed response, the bridge cannot ask for a poll."""
        if clock.monotonic() - self._polled_at < self.setup.poll:
            return
        self._polled_at, self._reads.group = clock.monotonic(), VARIABLES
        try:
            found = await self._measurements.read_variables(self._polled)
        except PortDown:
            raise
        except (Deferred, BridgeError):
            return  # the values age, and the next poll finds out why
        if found:
            # As a sample it has its own time, and not that of the read that waits.
            self.reporter.publish(found, sample=True, age=clock.monotonic() - self._polled_at)

    async def _read_group(self, group: str, wanted: frozenset[str]) -> Values:
        if group == VARIABLES:
            return await self._measurements.read_variables(wanted)
        if group == PERCENT:
            return await self._measurements.read_percent()
        if group == IDENTITY:
            return await self._read_identity()
        if (code := variable_number(group)) is not None:
            return await self._measurements.read_device_variable(code)
        return await self._declared.read(group, wanted)

    async def write(self, parameter: str, value: Value) -> Adjusted | None:
        self._begin("", waits=True)
        group, name = self.options.fields[parameter]
        declared = group.command
        field, command = declared.fields[name], declared.write_of(name)
        assert command is not None
        parts = {name: fields.encode(name, field, value)}
        order = declared.writes[command]
        others = [each for each in order if each != name]
        if others or field.unit_of or declared.renumbered:
            answered, held = await self._declared.fetch(group)
            command = command if answered.command == declared.read else declared.renumbered[command]
            if missing := [
                each for each in others if each not in held and not declared.fields[each].if_length
            ]:
                raise Unsupported(f"the device did not give {missing[0]}, which must be sent along")
            # Someone may have changed the device's unit since the reading that the value was converted for.
            was, code = self._declared.units.get(parameter), await self._declared.unit_code(field, held)
            if was and code is not None and (now := unit_of(code, self.options.units)):
                parts[name] = fields.encode(name, field, convert(float(value), was, now))
            parts = held | parts
        reply = await self._change(command, group.echo + b"".join(parts.get(n, b"") for n in order))
        if field.type == "unit":
            self._reads.renew()
            self.reporter.refresh()
        elif self._change_counter is not None:
            # The bridge reads this change back, so it is no reason to read everything again.
            self._change_counter = (self._change_counter + 1) % 0x10000
        return Adjusted(note) if (note := responses.warning(reply)) else None

    async def call(self, action: str, arguments: Mapping[str, Value]) -> Mapping[str, Value] | None:
        operation = self.options.operations[action]
        if operation.sets:
            return await self.write(operation.sets, *arguments.values())
        self._begin("", waits=True)
        assert operation.command is not None
        data = self._encode(operation, arguments)
        if operation.calibration and self.options.calibration_clock is not None:
            now = datetime.fromtimestamp(clock.wall()).astimezone().strftime("%Y-%m-%dT%H:%M")
            await self._change(self.options.calibration_clock, fields.encode("the clock", CLOCK, now))
        reply = await self._change(operation.command, data, operation.errors)
        self._reads.renew()
        self.reporter.refresh(VARIABLES)
        parts = fields.split(operation.results, reply.data)
        results = {name: field for name, field in operation.results.items() if field.type != "spare"}
        values = {name: fields.decode(field, parts[name]) for name, field in results.items() if name in parts}
        note = responses.warning(reply, operation.errors) or responses.other_range(reply, data)
        return Adjusted(note, values) if note else values

    def _encode(self, operation: Operation, arguments: Mapping[str, Value]) -> bytes:
        return operation.request + b"".join(
            bytes(field.width) if field.type == "spare" else fields.encode(name, field, arguments[name])
            for name, field in operation.arguments.items()
            if self._identity.hart_revision >= field.since_revision
        )

    async def _change(self, command: int, data: bytes, errors: dict[int, str] | None = None) -> Frame:
        await self._reads.settle()
        if command == WRITE_POLL_ADDRESS and self.setup.scheme not in ip_codec.SCHEMES:
            await self._refuse_occupied(data[0])
        self._measurements.note_change()
        reply = await self._master.change(command, data, errors)
        # A device is followed to the address or tag that it was given, until the bridge restarts.
        search = self._search
        if command == WRITE_POLL_ADDRESS and len(search.address) == 1:
            self._search = search._replace(address=data[:1])
        elif command == TAG_WRITES.get(search.command):
            self._search = search._replace(data=data[: len(search.data)])
        self._master.adopt(self._identity, self._search)
        return reply

    async def _refuse_occupied(self, poll_address: int) -> None:
        """Two devices at one address of a loop answer at once."""
        try:
            holder = await self._master.identify(search_for(poll_address))
        except PortDown:
            raise
        except NoReply:
            return
        except BadReply:
            raise InvalidValue(f"something answers at the poll address {poll_address}, garbled") from None
        if holder.long_address != self._identity.long_address:
            raise InvalidValue(f"the device {spell(holder.long_address)} has the poll address {poll_address}")

    async def _read_identity(self) -> Values:
        try:
            identity = self._identity if self._identity_is_new else await self._identify()
        except Deferred:
            identity, read_at = self._last_identity
            self.reporter.publish(self._numbers_of(identity), age=clock.monotonic() - read_at)
            return _address_of(identity)
        self._identity_is_new, self._last_identity = False, (identity, clock.monotonic())
        if identity.long_address != self._identity.long_address:
            self.reporter.reconnect()
        elif identity.change_counter != self._change_counter:
            self._change_counter = identity.change_counter
            self._read_configuration_again()
        elif identity.change_counter is None and self._changed_flag:
            # HART 5 has no counter, and a flag that is already set cannot tell of another change.
            self.reporter.refresh("output")
        return _address_of(identity) | self._numbers_of(identity)

    def _numbers_of(self, identity: Identity) -> Values:
        numbers = {name: getattr(identity, name) for name in IDENTITY_NUMBERS}
        found: Values = {
            name: bad(Quality.CONFIGURATION) if each is None else each for name, each in numbers.items()
        }
        return self._freshness.fresh(found, self._reads.period(0))

    async def _identify(self) -> Identity:
        reads = self._reads
        if not reads.period(0):
            identity = await self._master.identify(self._search)
            reads.note_identification()
            return identity
        await reads.ask_cache()
        if reads.has_cache:
            reads.waits = False  # the serial number is a part of the address that has just answered
        return codec.identity((await reads.read(0)).data)

    def _read_configuration_again(self) -> None:
        self._measurements.note_change()
        self._reads.renew()
        self.reporter.refresh()
        self.reporter.refresh("output")

    def _watch(self, status: Status) -> None:
        if not self._connected:
            return
        changed = bool(status & Status.CONFIGURATION_CHANGED)
        cold = bool(status & Status.COLD_START)
        if cold:
            self._examiner.note_cold_start()
        if cold and not self._cold_flag:  # a flag that sticks must not keep the line busy
            self._read_configuration_again()
        elif changed and not self._changed_flag:
            if self._change_counter is None:
                self._read_configuration_again()
            else:
                self._reads.renew(0)
                self.reporter.refresh(IDENTITY)
                self._identity_is_new = False
        self._changed_flag, self._cold_flag = changed, cold

    def _overhear(self, raw: bytes) -> None:
        frame = self._master.overhear(raw)
        ours = self._connected and frame.address == self._master.address
        if not (ours and frame.kind is Kind.BURST) or responses.is_error(frame.code):
            return
        if frame.command == 48:
            layout = self.options.groups[ADDITIONAL_STATUS].command.fields
            parts = fields.split(layout, frame.data, self._identity.hart_revision)
            found: Values = {name: fields.decode(layout[name], part) for name, part in parts.items()}
            self._examiner.note_status(ADDITIONAL_STATUS, found, frame.status)
        else:
            found = self._measurements.take_burst(frame)
        if found:
            self.reporter.publish(found)
