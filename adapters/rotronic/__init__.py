"""Rotronic HF5 and HF8 transmitters, HP22 and HP23 indicators, and the bare HygroClip 2 probe."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from adapters.rotronic import codec
from adapters.rotronic.actions import PROCEDURES
from adapters.rotronic.models import MODELS, Options
from adapters.rotronic.parameters import parameters_of
from bridge.plugin import (
    Action,
    Adapter,
    Address,
    Driver,
    Framer,
    Line,
    LineSettings,
    Parameter,
    Reporter,
    Scanner,
    Setup,
    Simulator,
)

# Typical lengths in bytes, for `read_time`.
REQUEST_LENGTH = 9
REPLY_LENGTHS = {"RDD": 10, "RDS": 45, "RDP": 160, "RDF": 40, "STA": 40, "LGC": 35}
PROBE_LENGTH, RELAY_LENGTH, INSTRUMENT_LENGTH, LOGGER_STATUS_LENGTH = 95, 19, 42, 55
TYPICAL_REPLY_TIME = 0.05


class RotronicAdapter(Adapter[Options]):
    options = Options
    settings = LineSettings(baud=19200, timeout=0.3)
    addresses = range(codec.LAST_ADDRESS + 1)

    @cached_property
    def scanner(self) -> Scanner | None:  # type: ignore[override]  # it can be set, as the base's can
        from adapters.rotronic.scanner import RotronicScanner

        return RotronicScanner()

    def parameters(self, options: Options) -> Iterable[Parameter]:
        return parameters_of(MODELS[options.model])

    def actions(self, options: Options) -> Iterable[Action]:
        return [each.action for each in PROCEDURES.values() if each.command in MODELS[options.model].commands]

    def address(self, text: str | None, options: Options) -> Address:
        return None if text == str(codec.ANY_ADDRESS) else super().address(text, options)

    def framer(self, setup: Setup[Options]) -> Framer:
        return codec.cut_reply

    def driver(self, setup: Setup[Options], line: Line, reporter: Reporter) -> Driver[Options]:
        from adapters.rotronic.driver import RotronicDriver

        return RotronicDriver(setup, line, reporter)

    def simulator(self, setup: Setup[Options]) -> Simulator[Options]:
        from adapters.rotronic.simulator import RotronicSimulator

        return RotronicSimulator(setup)

    def check(
        self, setup: Setup[Options], neighbours: Sequence[Setup[Options]], alone: bool
    ) -> Iterable[str]:
        model = MODELS[setup.options.model]
        if setup.options.slave and not model.has_rs485:
            yield f"an {model.name} has no RS-485 and cannot be a slave; remove the option slave"
        elif setup.address is None and setup.options.slave:
            yield "a slave cannot be reached without its address; add address (tagbridge scan finds it)"
        elif setup.address is None and neighbours:
            yield "with no address, any Rotronic instrument on the port could answer for it; add address"
        if setup.settings.data_bits != 8:
            yield "Rotronic instruments send 8 data bits; remove data_bits from the port"

    def read_time(self, setup: Setup[Options], group: str, wanted: frozenset[str]) -> float:
        model = MODELS[setup.options.model]
        length = REQUEST_LENGTH + REPLY_LENGTHS[group]
        if group == "RDD":
            length += model.inputs * PROBE_LENGTH + model.relays * RELAY_LENGTH
            length += 0 if model.is_bare_probe else INSTRUMENT_LENGTH
        elif group == "RDS" and "LGC" in model.commands:
            length += LOGGER_STATUS_LENGTH
        hops = 2 if setup.options.slave else 1
        return hops * length * setup.settings.byte_time + TYPICAL_REPLY_TIME


ADAPTER = RotronicAdapter()
