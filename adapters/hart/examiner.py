"""Learns what lies behind a device status, as far as the quality of the measurements needs it.

Every reply carries the device status. The costly details (commands 7, 9 and 48) are asked for when that
changes, before any value goes out, and otherwise only now and then.
"""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from adapters.hart.codec import Status
from adapters.hart.declarations import DYNAMIC, Dynamic
from adapters.hart.delayed import Deferred, DelayedReads
from adapters.hart.master import Master
from adapters.hart.parameters import ADDITIONAL_STATUS, PERCENT, Options
from adapters.hart.quality import OFF_THE_SIGNAL, TROUBLE, Condition, Values, of_variable_status
from adapters.hart.slots import SlotReader, Slots, Variables
from bridge.plugin import Quality, Reading, Reporter, Setbacks, Setup, Value, clock

COLD_START_HOLD = 10.0  # a device says it only once, which a slow client would miss
CHANGE_HOLD_OFF = 2.0  # the least time between readings of command 48 while the status flaps
OVERDUE = 5.0  # beyond its period, command 48 is taken to have no tags that would have it read
READ_LOOP = 7
VARIABLE_STATUSES = "command 9"


class Examiner:
    """Of one connection. `read_group` reads a declared group, and passes it to `note_status`."""

    def __init__(
        self,
        setup: Setup[Options],
        master: Master,
        reads: DelayedReads,
        reporter: Reporter,
        setbacks: Setbacks,
        read_group: Callable[[str], Awaitable[Values]],
    ) -> None:
        self._options = options = setup.options
        self._master = master
        self._reads = reads
        self._reporter = reporter
        self._read_group = read_group
        self.setbacks = setbacks
        self.slots = SlotReader(reads, options, setbacks)
        limited = frozenset(name for name in DYNAMIC[1:] if options.variable(name).limited)
        self.condition = Condition(limited=limited)
        self.examined: Status | None = None  # the device status that the variables' statuses belong to
        self._status_groups = [name for name, each in options.groups.items() if each.command.rate == "status"]
        self._in_use = {ADDITIONAL_STATUS, *(each.group for each in setup.parameters.values())}
        self._seen: Status | None = None
        self._status_at_last_details: Status | None = (
            master.status
        )  # that for which the status groups were last asked
        self._status_by_group: dict[
            str, int
        ] = {}  # the status groups that are up to date, and the status in each
        self._is_loop_known = False
        self._is_parked = (
            master.is_multidrop
        )  # the loop current is switched off; on HART 5 nothing else tells
        self._examined_at = self._changed_at = self._cold_until = -math.inf
        self._detailed_at = self._told_at = clock.monotonic()

    @property
    def shown_status(self) -> int:
        """The device status, in which a parked current is no loop test."""
        status = self.condition.shown_status
        return int(status | Status.COLD_START if clock.monotonic() < self._cold_until else status)

    @property
    def is_in_trouble(self) -> bool:
        condition = self.condition
        if condition.shows_trouble or condition.of_device() is not Quality.GOOD:
            return True
        return any(of_variable_status(each).reason for each in condition.variables.values())

    def note_cold_start(self) -> None:
        self._cold_until = clock.monotonic() + COLD_START_HOLD

    def note_status(self, group: str, readings: Mapping[str, Value | Reading], status: int) -> None:
        """Take what a status group said into the quality of the next measurements."""
        if status != self._status_at_last_details:
            self._status_at_last_details = None  # it may tell of a fault that came and went between two polls
        self._status_by_group[group] = status
        if group == ADDITIONAL_STATUS:
            self._told_at, self.condition.lacks_details = clock.monotonic(), False
        if isinstance(extended := readings.get("extended_status"), int):
            self.condition.extended = extended
        if isinstance(standardized := readings.get("standardized_status_0"), int):
            self.condition.standardized = standardized

    def note_slots(self, slots: Slots, asked: Sequence[Dynamic] = ()) -> None:
        """`asked`: the variables that it should have held. A burst holds what it likes."""
        condition = self.condition
        condition.extended = slots.extended_status
        condition.status |= Status(slots.reply.status) & TROUBLE
        condition.note_variables({name: each.status for name, each in slots.variables.items()}, asked)

    async def examine(self, status: Status) -> Values:
        """All but the variables' statuses. Returns the status groups that it had to read."""
        before, self._seen, condition = self._seen, status, self.condition
        if status != before:
            self._master.forgive()
            self.setbacks.wake(only_refused=True)
            self._is_loop_known = False
            if before is not None and (status ^ before) & OFF_THE_SIGNAL:
                self._reporter.refresh(PERCENT)
        if status & Status.CURRENT_FIXED and not self._is_loop_known:
            with suppress(Deferred):
                await self._read_loop()
        condition.status = status
        condition.is_parked = self._is_parked
        return await self._follow_details(
            status, before is None or bool((status ^ before) & Status.MORE_STATUS)
        )

    async def read_statuses(self, names: Sequence[Dynamic], variables: Variables) -> Slots | None:
        """Command 9, if it is due. Call it after `examine`."""
        now, condition, status = clock.monotonic(), self.condition, self._seen
        is_due = status != self.examined or now - self._examined_at >= self._period()
        is_owed = (
            bool(condition.unknown) and condition.shows_trouble and self.setbacks.error(VARIABLE_STATUSES)
        )
        if self._master.revision < 6 or not (is_due or is_owed or self.slots.has_questions):
            self.examined = status
            return None
        in_trouble = condition.shows_trouble and (status != self.examined or bool(condition.unknown))
        try:
            ask = partial(self.slots.read, names, variables, in_trouble)
            slots = await self.setbacks.attempt(VARIABLE_STATUSES, ask)
        except Deferred:
            condition.unknown |= set(names) if status != self.examined else set()
            return None
        self.examined, self._examined_at = status, now
        if slots:
            self.note_slots(slots, names)
        else:
            condition.unknown = set(names)
            # What was bad stays so, until the device shows that all is well.
            if not condition.shows_trouble:
                condition.extended, condition.variables = 0, {}
        return slots

    def _period(self) -> float:
        options = self._options
        return min(options.status_period, options.trouble_period if self.is_in_trouble else math.inf)

    async def _read_loop(self) -> None:
        if self._master.revision >= 6:
            ask = partial(self._reads.read, READ_LOOP, urgent=True)
            reply = await self.setbacks.attempt(f"command {READ_LOOP}", ask)
            if reply and len(reply.data) >= 2:
                self._is_parked = not reply.data[1]
                self.condition.can_test_loop = not self._is_parked
        self._is_loop_known = True

    async def _follow_details(self, status: Status, is_new: bool) -> Values:
        """`is_new`: the flag that there is more status has just come or gone."""
        now = clock.monotonic()
        period = self._period() if self.is_in_trouble else math.inf
        changed = status != self._status_at_last_details and now - self._changed_at >= CHANGE_HOLD_OFF
        if changed or is_new:
            self._status_by_group = {
                group: told for group, told in self._status_by_group.items() if not (told ^ status) & TROUBLE
            }
        is_needed = self._master.revision >= 6 and bool(status & Status.MORE_STATUS)
        owed = [
            name for name in self._status_groups if name in self._in_use and name not in self._status_by_group
        ]
        if changed or now - self._detailed_at >= period or (is_needed and is_new):
            self._changed_at = now if changed else self._changed_at
            self._status_at_last_details, self._detailed_at = status, now
            if not is_needed or not (changed or is_new):
                self._reporter.refresh(*self._status_groups)
        if not is_needed:
            owed = []
        is_watched = is_needed or self.condition.is_simulated
        if is_watched and not owed and now - self._told_at >= period + OVERDUE:
            owed = [ADDITIONAL_STATUS]
        return await self._read_details(owed, is_needed)

    async def _read_details(self, groups: Sequence[str], is_needed: bool) -> Values:
        found: Values = {}
        for group in groups:
            with suppress(Deferred):
                found |= await self.setbacks.attempt(group, partial(self._read_group, group)) or {}
        error = self.setbacks.error(ADDITIONAL_STATUS)
        has_none = error is not None and error.quality is Quality.CONFIGURATION
        self.condition.lacks_details = (
            is_needed and ADDITIONAL_STATUS not in self._status_by_group and not has_none
        )
        return found

    def needs_reading(self, group: str) -> bool:
        """Whether it is a status group that has not been read since the status last changed."""
        return group in self._status_groups and group not in self._status_by_group
