"""Reads the commands that are declared, HART's own and a mapping's, and makes readings of their fields."""

import math
from dataclasses import replace

from adapters.hart import fields
from adapters.hart.codec import Frame, Status, Variable
from adapters.hart.declarations import DYNAMIC, DataField
from adapters.hart.delayed import DelayedReads
from adapters.hart.examiner import Examiner
from adapters.hart.freshness import Freshness
from adapters.hart.measurements import Measurements
from adapters.hart.parameters import Group, Options
from adapters.hart.quality import Values, measured, number
from bridge.plugin import BadReply, Quality, Reading, Refused, Reporter, Setup, Unit, Unsupported, Value, bad


class Declared:
    """Of one connection."""

    def __init__(
        self,
        setup: Setup[Options],
        revision: int,
        reads: DelayedReads,
        reporter: Reporter,
        examiner: Examiner,
        measurements: Measurements,
        freshness: Freshness,
    ) -> None:
        self.units: dict[str, Unit | None] = {}  # of each parameter's last reading, which writes come in
        self._options = setup.options
        self._parameters = setup.parameters
        self._revision = revision
        self._reads = reads
        self._reporter = reporter
        self._examiner = examiner
        self._setbacks = examiner.setbacks
        self._measurements = measurements
        self._freshness = freshness

    async def fetch(self, group: Group, urgent: bool = False) -> tuple[Frame, dict[str, bytes]]:
        """The reply, under whichever number the device has for the read, and the bytes of each field."""
        command, revision = group.command, self._revision
        if revision < command.since_revision:
            raise Unsupported(f"a HART {revision} device has no command {command.read}")
        try:
            reply = await self._reads.read(command.read, group.request, group.echo, urgent)
        except Unsupported:
            if not command.renumbered:
                raise
            reply = await self._reads.read(
                command.renumbered[command.read], group.request, group.echo, urgent
            )
        return reply, fields.split(command.fields, reply.data, revision, len(group.echo))

    async def unit_code(self, field: DataField, parts: dict[str, bytes]) -> int | None:
        if field.unit_of in DYNAMIC:
            return await self._measurements.unit_code(field.unit_of)
        return int.from_bytes(parts[field.unit_of]) if field.unit_of in parts else None

    async def read(self, group_name: str, wanted: frozenset[str]) -> Values:
        group = self._options.groups[group_name]
        reply, parts = await self.fetch(group, urgent=self._examiner.needs_reading(group_name))
        quality, details = Quality.GOOD, {}
        if group.command.measured:
            if group.command.rate != "status":  # those are themselves a part of the examination
                details = await self._measurements.examine_device(Status(reply.status))
            condition = self._examiner.condition
            quality = replace(condition, status=condition.status | reply.status).of_device()
        found: Values = {}
        for name, field in group.command.fields.items():
            parameter = group.prefix + name
            if field.is_parameter and (parameter in wanted or field.unit_of not in DYNAMIC):
                unit_code = await self.unit_code(field, parts)
                found[parameter] = reading = self._reading(parameter, parts.get(name), unit_code, quality)
                if isinstance(reading, Reading) and field.unit_of:
                    self.units[parameter] = reading.unit
        if "transfer_function" in found:
            self._measurements.percent.note_transfer_function(found["transfer_function"])
        if group.command.rate == "status":
            self._examiner.note_status(group_name, found, reply.status)
        low, high = found.get("lower_range"), found.get("upper_range")
        if isinstance(low, Reading) and isinstance(high, Reading) and None not in (low.value, high.value):
            ends = sorted(float(end.value or 0) for end in (low, high))
            self._reporter.set_range("pv", ends[0], ends[1], high.unit)
        self._note_length(group_name, reply, found)
        return details | self._freshness.fresh(found, self._reads.period(reply.command, group.request))

    def _note_length(self, group_name: str, reply: Frame, found: Values) -> None:
        """A reply that ends early spoils the fields that it lacks."""
        name = f"the end of {group_name}"
        lacking = [each for each, reading in found.items() if reading == bad(Quality.BAD_REPLY)]
        if not lacking:
            self._setbacks.clear(name)
            return
        shown = "hidden" if reply.command in self._options.secret_commands else reply.data.hex(" ") or "empty"
        problem = f"the reply to command {reply.command} ends before {lacking[0]}; its data is {shown}"
        if len(lacking) == len(found):
            raise Refused(problem, Quality.BAD_REPLY)
        self._setbacks.note(name, BadReply(problem))

    def _reading(
        self, parameter: str, data: bytes | None, unit_code: int | None, quality: Quality
    ) -> Value | Reading:
        group, name = self._options.fields[parameter]
        field = group.command.fields[name]
        if data is None or (field.unit_of and unit_code is None):
            expected = not (field.optional or field.if_length)
            expected = expected and self._revision >= field.since_revision
            return bad(Quality.BAD_REPLY if expected else Quality.CONFIGURATION)
        value = fields.decode(field, data)
        if unit_code is not None:
            declared = self._parameters.get(parameter)
            has_kind = declared is not None and declared.unit is not None
            return measured(Variable(unit_code, float(value)), quality, self._options.units, has_kind)
        if isinstance(value, float) and (math.isnan(value) or quality is not Quality.GOOD):
            return number(value, quality)
        return value
