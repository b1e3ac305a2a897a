"""Any instrument that speaks in lines of text, described by its mapping's options alone."""

import re
from collections.abc import Iterable, Iterator, Sequence

from adapters.ascii import templates
from adapters.ascii.checks import problems, uses_address
from adapters.ascii.codec import Dialect, Message, Prompted, bare
from adapters.ascii.options import Options
from adapters.ascii.parameters import parameters
from adapters.ascii.slips import slips
from bridge.plugin import (
    Action,
    Adapter,
    Address,
    BadReply,
    Driver,
    Framer,
    InvalidValue,
    Line,
    LineSettings,
    Parameter,
    Quality,
    Readings,
    Reporter,
    Setup,
    Simulator,
    Terminated,
    bad,
)

TYPICAL_FIELD = 7  # characters
TURNAROUND = 0.005


def _sample_readings(dialect: Dialect, read: Message, sample: str) -> Readings:
    line = bare(sample.encode("latin-1"))
    if refusal := dialect.refusal(line):
        return dialect.refused(read.name, refusal)
    for message in read.dialog:
        if (readings := message.readings(line)) is not None:
            # A sample of one line among several says nothing of the others' fields.
            is_whole = sum(bool(forms[0].fields) for step in read.dialog for forms in step.lines) == 1
            return dialect.completed(read.name, readings) if is_whole else readings
    patterns = dialect.options.reads[read.name].patterns
    raise BadReply(f"{sample!r} does not match {' or '.join(map(repr, patterns))}")


def _sample_problems(dialect: Dialect) -> Iterator[str]:
    for group, read in dialect.reads.items():
        for sample in dialect.options.reads[group].samples:
            line = bare(sample.encode("latin-1"))
            try:
                readings = _sample_readings(dialect, read, sample)
            except BadReply as error:
                yield f"a sample of reads.{group} fails: {error}; correct the pattern or the sample"
                continue
            stated = dialect.options.reads[group].absent
            unknown = (each for name, each in readings.items() if stated.get(name) != "configuration")
            if not dialect.refusal(line) and bad(Quality.CONFIGURATION) in unknown:
                yield f"the sample {sample!r} of reads.{group} has an unknown unit; add it to units"
            if read.send and any(stream.fits(line) for stream in dialect.streams):
                yield f"the reply of reads.{group} looks like a line that comes unasked; keep one of the two"


class AsciiAdapter(Adapter[Options]):
    options = Options
    settings = LineSettings(baud=9600, timeout=0.5)

    def parameters(self, options: Options) -> Iterable[Parameter]:
        return parameters(options)

    def actions(self, options: Options) -> Iterable[Action]:
        return [
            Action(name, each.description or f"Send {each.requests[0]!r}")
            for name, each in options.actions.items()
        ]

    def address(self, text: str | None, options: Options) -> Address:
        if not uses_address(options):
            if text is not None:
                raise InvalidValue(
                    "the mapping uses no address; remove this, or put {address} in its requests"
                )
            return None
        text = options.default_address if text is None else text
        if not re.fullmatch(r"[0-9A-Za-z]{1,9}", text):
            raise InvalidValue(f"{text!r} is no address; write a number, or up to 9 letters and digits")
        if re.fullmatch(r"0[xX][0-9A-Fa-f]+", text):
            return int(text, 16)
        return int(text) if text.isdigit() else text

    def framer(self, setup: Setup[Options]) -> Framer:
        options = setup.options
        end, starts = options.reply_end.encode("latin-1") or b"\r", options.reply_start.encode("latin-1")
        if options.prompt:
            return Prompted(end, starts, options.prompt.encode("latin-1"))
        return Terminated(end, starts)

    def driver(self, setup: Setup[Options], line: Line, reporter: Reporter) -> Driver[Options]:
        from adapters.ascii.driver import AsciiDriver

        return AsciiDriver(setup, line, reporter)

    def simulator(self, setup: Setup[Options]) -> Simulator[Options]:
        from adapters.ascii.simulator import AsciiSimulator

        return AsciiSimulator(setup)

    def check(
        self, setup: Setup[Options], neighbours: Sequence[Setup[Options]], alone: bool
    ) -> Iterator[str]:
        if found := list(dict.fromkeys(problems(setup.options))):
            yield from found
            return
        try:
            own = Dialect(setup.options, setup.address)
            for first in (*own.reads.values(), *own.actions.values(), *own.on_connect):
                for message in first.dialog:
                    own.request(message)
            yield from _sample_problems(Dialect(setup.options))
        except InvalidValue as error:
            yield str(error)
            return
        if own.streams and not setup.settings.keep_open:
            yield "it sends lines unasked, which a closed port would miss; remove keep_open"
        fields = [each.fields for stream in own.streams for each in stream.expect]
        if not alone and not all(any(f.kind == templates.ADDRESS for f in each) for each in fields):
            yield "it sends lines unasked that do not name it, so it cannot share a port; give it its own"

    def warnings(self, options: Options) -> Iterable[tuple[Sequence[str], str]]:
        return slips(options.model_dump(exclude_defaults=True))

    def read_time(self, setup: Setup[Options], group: str, wanted: frozenset[str]) -> float:
        read = setup.options.reads[group]
        if not read.requests:
            return 0.0
        lines = [templates.parse(text, request=True) for text in read.requests]
        lines += [templates.parse(step.expect[0], request=False) for step in read.all_steps if step.expect]
        parts = [part for line in lines for part in line]
        size = sum(len(part) if isinstance(part, str) else part.width or TYPICAL_FIELD for part in parts)
        ends = len(setup.options.terminator) * len(read.requests)
        ends += len(setup.options.reply_end) * (len(lines) - len(read.requests))
        quiet = (read.timeout or setup.settings.timeout) if read.listing else 0.0
        return (size + ends) * setup.settings.byte_time + TURNAROUND * len(read.requests) + quiet

    def samples(self, setup: Setup[Options]) -> Iterator[tuple[str, Readings]]:
        dialect = Dialect(setup.options)
        for group, read in dialect.reads.items():
            for sample in setup.options.reads[group].samples:
                yield sample, _sample_readings(dialect, read, sample)


ADAPTER = AsciiAdapter()
