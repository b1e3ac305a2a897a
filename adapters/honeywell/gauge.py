"""Turns a unit's digits into a pressure that can be trusted.

A reading does not say in which display unit it is, and asking after each one would halve the line. But a
change of unit shows as a step in the digits. So a reading that continues the last one passes at once, and
any other only when the unit has confirmed that its scale is as it was before that reading.
"""

import asyncio
from collections.abc import Iterable

from adapters.honeywell import codec, scale, status
from adapters.honeywell.codec import Bare, Binary, Frame, Reply
from adapters.honeywell.parameters import STATUS_PERIOD, Options
from adapters.honeywell.scale import Range, Sample, Scale, misconfigured
from adapters.honeywell.settings import ROUTES_ASCII, ROUTES_BINARY, places
from adapters.honeywell.station import Station
from bridge.plugin import BadReply, Quality, Reading, Refused, Reporter, Setup, Value, bad, clock, worst

SAME_UNIT_TOLERANCE = 0.005  # the closest two display units, atm and bar, are 1.3 % apart
CHECK_PERIOD = 5.0
ATTEMPTS = 5
NOT_READY_PAUSE = 0.1  # the first reading takes about 300 ms
LONGEST_WAIT = 30.0  # two of the longest integration times, and some more


class NotReady(Exception):
    """The unit has no reading yet."""


class Patience:
    """The quality of a value that the unit does not have: at first that is normal, and then a fault."""

    def __init__(self) -> None:
        self.since: float | None = None

    def missing(self) -> Reading:
        self.since = self.since or clock.monotonic()
        overdue = clock.monotonic() - self.since > LONGEST_WAIT
        return bad(Quality.SENSOR_FAILURE if overdue else Quality.WAITING)


class Gauge:
    def __init__(self, station: Station, setup: Setup[Options], reporter: Reporter) -> None:
        self.station = station
        self.options = setup.options
        self.setup = setup
        self.reporter = reporter
        self.scale: Scale | None = None
        self.range: Range | None = None
        self.last: Sample | None = None  # the last one accepted
        self.checked_at = float("-inf")
        self._disturbances = -1  # of the station, when the scale was last checked
        self._unanswered = 0  # of the line, when the display unit was last asked for
        self._decimals_seen: int | None = None
        self._mode = "ANEX"
        self._routing = "B"
        self._tare = 0.0  # psi that the unit has subtracted, when that was last asked
        self._patience = Patience()

    def forget(self) -> None:
        self.scale = self.range = self.last = self._decimals_seen = None
        self._tare = 0.0

    @property
    def alone(self) -> bool:
        return not self.setup.neighbours

    @property
    def doubted(self) -> bool:
        return self.scale is None or self._disturbances != self.station.disturbances

    def is_reading(self, frame: Frame) -> bool:
        """Whether a frame of this unit is a pressure in the format that is in use."""
        if self.scale and self.scale.binary:
            return isinstance(frame, Binary)
        return self._is_ascii_reading(frame)

    def _is_ascii_reading(self, frame: Frame) -> bool:
        if isinstance(frame, Bare):
            return self.alone and "R" in self._mode
        return isinstance(frame, Reply) and frame.code == "CP"

    def parse(self, frame: Reply | Binary | Bare) -> Sample | None:
        assert self.scale
        sample = None
        try:
            sample = self.scale.sample(frame)
        finally:
            if sample is None:  # damaged, or not ready
                self.station.doubt()
        return sample

    def trusts(self, sample: Sample) -> bool:
        """Whether the sample needs no word from the unit about its scale."""
        if self.doubted or not self.last or clock.monotonic() - self.checked_at > CHECK_PERIOD:
            return False
        (counts, decimals), (last_counts, last_decimals) = sample.number, self.last.number
        return (
            decimals == last_decimals
            and abs(counts - last_counts) <= SAME_UNIT_TOLERANCE * abs(last_counts)
            and self._is_suspect(sample) == self._is_suspect(self.last)
        )

    def _is_suspect(self, sample: Sample) -> bool:
        return sample.flagged or self._is_beyond_range(sample)

    def _is_beyond_range(self, sample: Sample) -> bool:
        # A PPT marks a reading only 5 % beyond its range, and OP=R never does.
        assert self.scale
        return bool(self.range and self.range.exceeded_by(self.scale.psi(sample.number) + self._tare))

    async def read_status(self, samples: Iterable[Sample]) -> int:
        """For samples that need it. One may seem beyond the range only because the tare has changed."""
        if self.options.model != "hpb" and any(map(self._is_beyond_range, samples)):
            await self.ask_tare()
        return await self.station.read_status()

    async def ask_tare(self) -> float:
        switch = await self.station.optional("TC")
        if switch == ("OFF",):
            self._tare = 0.0
        elif switch and self.range and (fraction := await self.station.optional("T")):
            self._tare = codec.number(fraction[0]).value * self.range.full_scale
        return self._tare

    def needs_status(self, sample: Sample) -> bool:
        return (
            self._is_suspect(sample)
            or bool(self.scale and self.scale.bare)
            or bool(self.station.flags.held & (status.PRESSURE_RANGE | status.TEMPERATURE_RANGE))
            or clock.monotonic() - self.station.status_read_at > 3 * STATUS_PERIOD
        )

    def accept(self, sample: Sample) -> Reading | None:
        """The reading of a sample whose scale is certain, or None if it may have lost a character.

        The decimal point has a fixed place, so a new one is believed only when it comes twice in a row.
        """
        assert self.scale
        quality = self.station.flags.quality("pressure")
        if sample.flagged and not sample.number.counts:
            self.last = None
            return bad(Quality.DEVICE_FAILURE)
        known = (self._decimals_seen, self.last and self.last.number.decimals, self.scale.binary_decimals)
        self._decimals_seen = sample.number.decimals
        if sample.number.decimals not in known:
            return None
        self.last = sample
        self._patience.since = None
        if self._is_suspect(sample):
            quality = worst(quality, Quality.OUT_OF_RANGE)
        return Reading(*self.scale.pressure(sample.number), quality)

    async def read(self) -> dict[str, Value | Reading]:
        readings: dict[str, Value | Reading] = {}
        for attempt in range(1, ATTEMPTS + 1):
            try:
                if reading := await self._try_reading(readings):
                    return readings | {"pressure": reading}
            except NotReady:
                if self._patience.since or attempt == ATTEMPTS:
                    return readings | {"pressure": self._patience.missing()}
                await asyncio.sleep(NOT_READY_PAUSE)
        raise BadReply("the display unit or the decimal point changes from one reading to the next")

    async def _try_reading(self, readings: dict[str, Value | Reading]) -> Reading | None:
        if self.doubted:
            await self.check()
        before = self.scale
        assert before
        (sample,) = await self.station.exchange("P3" if before.binary else "P1", self._take)
        if sample is None:
            raise NotReady
        if not self.trusts(sample):
            await self.check()
        if self.scale != before:
            return None
        if self.needs_status(sample):
            readings["status"] = await self.read_status([sample])
        return self.accept(sample)

    def _take(self, frame: Reply | Binary | Bare) -> tuple[Sample | None] | None:
        if self.is_reading(frame):
            return (self.parse(frame),)
        if isinstance(frame, Bare):
            self.station.doubt()
            raise BadReply("a reading came without an address")
        return None

    async def check(self) -> None:
        """Ask the unit for its scale."""
        thorough = self.doubted or bool(self.scale and self.scale.binary)
        disturbances, self._disturbances = self.station.disturbances, -1
        try:
            found = await self._ask_scale(thorough)
        except Refused:
            self.scale = None
            raise
        if found != self.scale:
            if self.scale:
                self.reporter.refresh()
            self.scale, self.last, self._decimals_seen = found, None, None
        self._disturbances = disturbances
        self.checked_at = clock.monotonic()

    async def _ask_scale(self, thorough: bool) -> Scale:
        display_unit = await self._ask_display_unit()
        if thorough:
            await self._ask_modes()
        if "R" in self._mode and not self.alone:
            raise misconfigured(
                "under OP=R readings have no address, so the unit must be alone on its port; "
                "set config.output.form to extended"
            )
        psi_per_unit = await self._psi_per_unit(display_unit)
        decimals = await self._decimals(display_unit) if self._uses_binary() else None
        return Scale(display_unit, psi_per_unit, self._mode, decimals)

    async def _ask_display_unit(self) -> str:
        """After a try that went unanswered, a reply may be the late one: then two have to agree."""
        unanswered, self._unanswered = self._unanswered, self.station.line.unanswered
        last = None
        for _ in range(ATTEMPTS):
            (name,) = await self.station.ask("DU", lambda reply: places("DU", reply.text))
            if name == last or unanswered == self.station.line.unanswered:
                return name
            last = name
        raise BadReply("the display unit changes from one reply to the next")

    async def _ask_modes(self) -> None:
        station = self.station
        mode = await station.optional("OP")
        if self.options.model != "hpb" and (routing := await station.optional("DA")):
            self._routing = routing[0]
        if mode is None and self._uses_binary():
            try:
                mode = await station.setting("OP")
            except Refused as error:
                raise misconfigured(f"binary readings cannot be decoded without OP: {error}") from error
        self._mode = "".join(mode) if mode else self._mode
        if self.range is None and (found := await station.setbacks.attempt("M", self._ask_range)):
            self.range = found
            self.reporter.set_range("pressure", found.low, found.full_scale, scale.PSI)

    async def _ask_range(self) -> Range:
        def parse(reply: Reply) -> Range:
            if reply.flagged:
                raise misconfigured("the unit's range (M=) has an EEPROM parity error")
            return scale.factory_range(reply.text)

        return await self.station.inquire("M", parse)

    def _uses_binary(self) -> bool:
        wanted = self.options.format
        if wanted != "binary" and self._routing in ROUTES_ASCII:
            return False
        if wanted != "ascii" and self._routing in ROUTES_BINARY and self.options.model != "ppt2":
            return True
        what = "" if wanted == "auto" else f"{wanted} "
        raise misconfigured(f"DA={self._routing} switches {what}readings off; change config.analog.routing")

    async def _psi_per_unit(self, display_unit: str) -> float:
        if known := scale.DISPLAY_UNITS.get(display_unit):
            return 1 / known.per_psi
        if display_unit == "USER":
            multiplier = await self.ask_number("U")
            if multiplier <= 0:
                raise BadReply(f"U={multiplier:g} is no multiplier")
            return 1 / multiplier
        # Asked every time, like the rest of the scale: a digit of it may have been damaged.
        factory = await self._ask_range()
        if factory.is_rounded:
            raise misconfigured(
                f"{display_unit} is a share of the full scale, which the unit gives only in whole psi; "
                "choose another display unit"
            )
        return await self.ask_full_scale(factory) / (scale.LCOM_COUNTS if display_unit == "LCOM" else 100)

    async def ask_full_scale(self, factory: Range) -> float:
        return scale.full_scale(factory, await self.ask_number("F"), self.options.custom_full_scale_unit)

    async def ask_number(self, code: str) -> float:
        return codec.number((await self.station.setting(code))[0]).value

    async def _decimals(self, display_unit: str) -> int:
        """A binary reading has no decimal point. An ASCII one shows where it belongs."""
        if display_unit == "LCOM":
            return 0
        if self._routing in ROUTES_ASCII:

            def take(frame: Reply | Binary | Bare) -> tuple[codec.Number | None, bool] | None:
                if isinstance(frame, Binary) or not self._is_ascii_reading(frame):
                    return None
                return codec.measurement(frame.text), isinstance(frame, Reply) and frame.flagged

            number, flagged = await self.station.exchange("P1", take)
            if number is None:
                raise NotReady
            if flagged and not number.counts:  # its decimals are not those of a reading
                raise Refused("the unit reports a fault in place of a pressure")
            return number.decimals
        decimals = self.options.decimals.get(display_unit)
        if decimals is None and "E" in self._mode and not await self.ask_number("F"):
            decimals = scale.tabulated_decimals(display_unit, self.range)
        if decimals is None:
            raise misconfigured(
                f"with DA={self._routing} the unit does not show where its decimal point is; "
                f"set the option decimals: {{{display_unit.lower()}: N}}"
            )
        return decimals
