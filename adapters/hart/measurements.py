"""Reads a device's measurements.

On a loop, command 3 is the cheapest way to all variables. A gateway has in its cache what the device
publishes, which is most often command 9, and only that has a time stamp.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from adapters.hart import codec, ip_codec
from adapters.hart.codec import Frame, Status, Variable
from adapters.hart.declarations import DYNAMIC, Dynamic
from adapters.hart.delayed import Deferred, DelayedReads
from adapters.hart.examiner import VARIABLE_STATUSES, Examiner
from adapters.hart.freshness import Freshness
from adapters.hart.master import Master
from adapters.hart.parameters import FIRST_DYNAMIC_CODE, VARIABLES, Options
from adapters.hart.percent import Percent
from adapters.hart.quality import TROUBLE, Values, measured, number, of_reply, of_variable_status
from adapters.hart.responses import UPDATE_FAILURE
from adapters.hart.slots import Slots, Variables
from adapters.hart.units import NOT_USED
from bridge.plugin import (
    BadReply,
    NoReply,
    PortDown,
    Quality,
    Reading,
    Refused,
    Reporter,
    Setup,
    Unsupported,
    bad,
    clock,
    worst,
)

UNIT_LIFETIME = 5.0  # a unit learned longer ago is asked for again before it is put on another value
_IN_COMMAND_1 = frozenset({"pv", "device_status"})


class Measurements:
    """One connection's knowledge of what a device measures."""

    def __init__(
        self,
        setup: Setup[Options],
        master: Master,
        reads: DelayedReads,
        reporter: Reporter,
        examiner: Examiner,
        freshness: Freshness,
    ) -> None:
        self._options = setup.options
        self._over_ip = setup.scheme in ip_codec.SCHEMES
        self._master = master
        self._reads = reads
        self._reporter = reporter
        self._examiner = examiner
        self._condition = examiner.condition
        self._setbacks = examiner.setbacks
        self._freshness = freshness
        self.percent = Percent(examiner.condition, reporter)
        self._unit_codes: dict[str, int] = {}
        self._units_at: dict[str, float] = {}

    def note_change(self) -> None:
        """The configuration has changed, and with it perhaps what the variables and the current stand for."""
        self.percent.forget()
        self._examiner.slots.forget()

    async def read_variables(self, wanted: frozenset[str]) -> Values:
        if not self._freshness.stamp("pv").is_moving:
            await self._reads.insist()
        names: list[Dynamic] = [name for name in DYNAMIC if name in wanted or name == "pv"]
        try:
            if self._prefers_slots(names) and (slots := await self._poll_slots(names)):
                return await self._take_slots(slots, names, wanted)
            return await self._poll_plainly(wanted)
        finally:
            self._freshness.update_qualities()

    async def read_percent(self) -> Values:
        if not self.percent.must_be_read():
            return {}
        reply = await self._reads.read(2)
        current, percent = codec.current_and_percent(reply.data)
        found = await self._examine(Status(reply.status), {})
        self.percent.compare(reply.status, current, percent)
        judge = partial(self.percent.readings, reply, current, percent)
        return found | self._freshness.track_slow(judge, self._reads.period(2))

    async def read_device_variable(self, code: int) -> Values:
        reply = None
        slots: list[Variable] = []
        if self._master.revision >= 6:
            with suppress(Unsupported):
                reply = await self._reads.read(9, bytes([code]))
                self._condition.extended, slots = codec.variables_with_status(reply.data)
        if reply is None:
            reply = await self._reads.read(33, bytes([code]))
            slots = codec.device_variables(reply.data)
        slot = next((each for each in slots if each.code == code), None)
        # For HART's own codes a device may name the variable that it has assigned.
        if slot is None and code >= FIRST_DYNAMIC_CODE - 2 and len(slots) == 1:
            slot = slots[0]
        if slot is None:
            raise Unsupported(f"the device has no variable {code}")
        name = f"variable_{code}"
        found = await self.examine_device(Status(reply.status))
        reading: Values = {name: self._device_variable(reply, slot)}
        if period := self._reads.period(reply.command, bytes([code])):
            return found | self._freshness.track_slow(
                lambda: {name: self._device_variable(reply, slot)}, period
            )
        return found | self._freshness.stamped(name, name, reply, reading)

    async def examine_device(self, status: Status) -> Values:
        """Before a measurement that is no dynamic variable is judged."""
        if status & TROUBLE or self._examiner.is_in_trouble:
            return await self._examine(status, {})
        return {}

    async def unit_code(self, name: str) -> int:
        """The unit in which the device now reports a dynamic variable."""
        if self._reads.is_slow(3) and name in self._unit_codes:
            return self._unit_codes[name]
        if clock.monotonic() - self._units_at.get(name, -math.inf) > UNIT_LIFETIME:
            _, variables = self._decode(await self._reads.read(3))
            variables |= await self._read_left_out(variables, frozenset({name}))
            if name not in variables:
                return NOT_USED
        return self._unit_codes[name]

    def take_burst(self, frame: Frame) -> Values:
        examiner = self._examiner
        if examiner.examined is None or (frame.status ^ examiner.examined) & TROUBLE:
            # What the new status means for each variable is not known yet.
            self._reporter.refresh(VARIABLES)
            return {}
        if frame.command in (1, 3):
            return self._freshness.fresh(self._readings(frame, *self._decode(frame)))
        if frame.command == 2:
            return self._freshness.fresh(self.percent.readings(frame, *codec.current_and_percent(frame.data)))
        if frame.command == 33:
            every = codec.device_variables(frame.data)
            return self._freshness.fresh(self._burst_readings(frame, every, examiner.slots.named(every)))
        if frame.command != 9:
            return {}
        slots = examiner.slots.decode(frame)
        examiner.note_slots(slots)
        if examiner.slots.has_questions:
            self._reporter.refresh(VARIABLES)
        found = self._burst_readings(frame, slots.every, slots.variables)
        return self._freshness.stamped(_stamp_name(slots), "burst", frame, found)

    def _burst_readings(self, frame: Frame, every: Iterable[Variable], variables: Variables) -> Values:
        found: Values = {f"variable_{slot.code}": self._device_variable(frame, slot) for slot in every}
        return found | self._variables(frame, variables)

    def _prefers_slots(self, names: list[Dynamic]) -> bool:
        if self._master.revision < 6 or self._reads.is_slow(9, self._examiner.slots.request(names)):
            return False
        if self._setbacks.error(VARIABLE_STATUSES):
            return False
        return self._over_ip or self._reads.is_slow(3) or self._freshness.stamp("pv").is_frozen

    async def _poll_slots(self, names: list[Dynamic]) -> Slots | None:
        """None if command 9 does not give the primary variable, so that command 3 has to."""
        try:
            slots = await self._examiner.slots.read(names, {}, in_trouble=False, poll=True)
        except (Refused, BadReply, NoReply) as error:
            # Where it has been giving the measurement, its silence is the device's.
            if isinstance(error, PortDown) or (isinstance(error, NoReply) and self._reads.has_cache):
                raise
            self._setbacks.note(VARIABLE_STATUSES, error)
            return None
        return slots if "pv" in slots.variables else None

    async def _take_slots(self, slots: Slots, names: list[Dynamic], wanted: frozenset[str]) -> Values:
        reply, examiner = slots.reply, self._examiner
        self._note_units(slots.variables)
        details = await examiner.examine(Status(reply.status))
        examiner.note_slots(slots, names)
        examiner.examined = Status(reply.status)
        found: Values = {"device_status": examiner.shown_status, "extended_status": slots.extended_status}
        found |= self._variables(reply, slots.variables)
        stamp = self._freshness.stamp(_stamp_name(slots))
        found = self._freshness.stamped(_stamp_name(slots), VARIABLES, reply, found)
        if stamp.is_moving:
            self._reads.note_sign_of_life()
        rest = wanted - {"device_status", *slots.variables}
        # A cache renews command 3 no sooner than command 9.
        if rest and (found or self._reads.is_slow(3)):
            found |= await self._read_rest(rest, stamp.period)
        return details | found | self.percent.follow_quality()

    async def _read_rest(self, rest: frozenset[str], period: float) -> Values:
        """From command 3, what the poll's own command has left out."""

        async def read() -> Values:
            reply = await self._reads.read(3)
            current, variables = self._decode(reply)
            left: Variables = {name: each for name, each in variables.items() if name in rest}

            def judge() -> Values:
                readings = self._readings(reply, current, left)
                return {name: readings[name] for name in (*rest, "percent_of_range") if name in readings}

            if seldom := self._reads.period(3):
                return self._freshness.track_slow(judge, seldom)
            return self._freshness.fresh(judge(), period)

        try:
            found = await self._setbacks.attempt("command 3", read)
        except Deferred:
            return {}
        error = self._setbacks.error("command 3")
        return {name: bad(error.quality) for name in rest} if error else found or {}

    async def _poll_plainly(self, wanted: frozenset[str]) -> Values:
        reads = self._reads
        command, other = (1, 3) if wanted <= _IN_COMMAND_1 else (3, 1)
        if reads.is_slow(command) and not reads.is_slow(other):
            command = other
        try:
            reply = await reads.read(command, poll=True)
        except Refused as refusal:
            return await self._read_piecemeal(wanted, refusal)
        current, variables = self._decode(reply)
        if command == 3:
            variables |= await self._read_left_out(variables, wanted)
        found = await self._examine(Status(reply.status), variables)
        period = reads.period(command, urgent=True)
        found |= self._freshness.fresh(self._readings(reply, current, variables), period)
        if command == 1 and (rest := wanted - _IN_COMMAND_1):
            found |= await self._read_rest(rest, period)
        return found

    async def _read_piecemeal(self, wanted: frozenset[str], refusal: Refused) -> Values:
        """Without command 3, commands 1 and 2 still give the primary variable and the loop current."""
        found: Values = {name: bad(refusal.quality) for name in wanted}
        answered = False
        with suppress(Refused):
            reply = await self._reads.read(1, poll=True)
            _, variables = self._decode(reply)
            found |= await self._examine(Status(reply.status), variables)
            found |= self._freshness.fresh(
                self._readings(reply, None, variables), self._reads.period(1, urgent=True)
            )
            answered = True
        with suppress(Refused, Deferred):
            if "loop_current" in wanted:
                found |= await self.read_percent()
                answered = True
        if not answered:
            # Error replies carry the status too, and it is what says why.
            await self._examine(self._master.status, {})
            self._reporter.publish({"device_status": self._examiner.shown_status})
            raise refusal
        return found | {"device_status": self._examiner.shown_status}

    async def _examine(self, status: Status, variables: Variables) -> Values:
        """`variables` get the newer values that come with their statuses."""
        found = await self._examiner.examine(status)
        known: list[Dynamic] = [name for name in DYNAMIC if self._unit_codes.get(name, NOT_USED) != NOT_USED]
        given: Variables = {name: each for name, each in variables.items() if name in known}
        if not (slots := await self._examiner.read_statuses(known or ["pv"], given)):
            return found
        is_new = self._freshness.stamp(_stamp_name(slots)).is_new(codec.time_stamp(slots.reply.data))
        if is_new and slots.reply.code != UPDATE_FAILURE:
            variables |= {name: slot for name, slot in slots.variables.items() if name in variables}
        return found | {"extended_status": slots.extended_status}

    def _decode(self, reply: Frame) -> tuple[float | None, Variables]:
        current = None
        slots: list[Variable] = []
        if reply.command == 3:
            current, slots = codec.current_and_variables(reply.data)
        variables = dict(zip(DYNAMIC, slots or [codec.primary_variable(reply.data)], strict=False))
        self._note_units(variables)
        return current, variables

    def _note_units(self, variables: Variables) -> None:
        for name, variable in variables.items():
            if self._unit_codes.get(name, variable.unit_code) != variable.unit_code:
                self._examiner.slots.forget()
                self._reads.renew()
                self._reporter.refresh()
            self._unit_codes[name], self._units_at[name] = variable.unit_code, clock.monotonic()

    async def _read_left_out(self, given: Variables, wanted: frozenset[str]) -> Variables:
        """Variables that the mapping has a code for and command 3 lacks, as an ST 800's third may be."""
        names: dict[int | None, Dynamic] = {
            self._options.variable(name).code: name
            for name in DYNAMIC
            if name in wanted and name not in given and self._unit_codes.get(name) != NOT_USED
        }

        async def read(codes: bytes) -> list[Variable]:
            reply = await self._reads.read(33, codes)
            return [] if reply.code == UPDATE_FAILURE else codec.device_variables(reply.data)

        found: Variables = {}
        if codes := bytes(code for code in names if code is not None):
            with suppress(Deferred):
                slots = await self._setbacks.attempt("command 33", partial(read, codes)) or []
                found = {names[slot.code]: slot for slot in slots if slot.code in names}
        self._note_units(found)
        return found

    def _variables(self, reply: Frame, variables: Variables) -> Values:
        found: Values = {}
        for name, variable in variables.items():
            quality = worst(self._condition.of_variable(name), of_reply(reply))
            found[name] = measured(
                variable, quality, self._options.units, bool(self._options.variable(name).unit)
            )
        return found

    def _device_variable(self, reply: Frame, variable: Variable) -> Reading:
        device = replace(self._condition, status=self._condition.status | reply.status)
        quality = worst(device.of_device(), of_variable_status(variable.status), of_reply(reply))
        if variable.status is None and reply.status & (Status.PV_OUT_OF_LIMITS | Status.NON_PV_OUT_OF_LIMITS):
            quality = worst(quality, Quality.OUT_OF_RANGE)
        return measured(variable, quality, self._options.units, has_kind=False)

    def _readings(self, reply: Frame, current: float | None, variables: Variables) -> Values:
        found: Values = {"device_status": self._examiner.shown_status}
        found |= self._variables(reply, variables) | self.percent.from_current(current, of_reply(reply))
        if current is None:
            return found
        found |= {name: bad(Quality.CONFIGURATION) for name in DYNAMIC if name not in variables}
        found["loop_current"] = number(current, worst(self._condition.of_loop_current(), of_reply(reply)))
        return found


def _stamp_name(slots: Slots) -> str:
    """The stamp is that of the first slot."""
    first = slots.every[0]
    return next((name for name, each in slots.variables.items() if each is first), f"variable_{first.code}")
