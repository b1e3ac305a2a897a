"""Validyne P56 pressure transducers on RS-485."""

from collections.abc import Iterable
from functools import cached_property

from adapters.validyne.codec import REPLY_FRAMER
from adapters.validyne.parameters import ACTIONS, LAST_ADDRESS, PARAMETERS, Options
from bridge.plugin import (
    Action,
    Adapter,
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


class ValidyneAdapter(Adapter[Options]):
    options = Options
    settings = LineSettings(baud=9600, timeout=0.3)
    addresses = range(LAST_ADDRESS + 1)
    default_address = 1

    @cached_property
    def scanner(self) -> Scanner | None:  # type: ignore[override]  # it can be set, as the base's can
        from adapters.validyne.scanner import P56Scanner

        return P56Scanner()

    def parameters(self, options: Options) -> Iterable[Parameter]:
        return PARAMETERS

    def actions(self, options: Options) -> Iterable[Action]:
        return ACTIONS

    def framer(self, setup: Setup[Options]) -> Framer:
        return REPLY_FRAMER

    def driver(self, setup: Setup[Options], line: Line, reporter: Reporter) -> Driver[Options]:
        from adapters.validyne.driver import P56Driver

        return P56Driver(setup, line, reporter)

    def simulator(self, setup: Setup[Options]) -> Simulator[Options]:
        from adapters.validyne.simulator import P56Simulator

        return P56Simulator(setup)

    def read_time(self, setup: Setup[Options], group: str, wanted: frozenset[str]) -> float:
        return (46 if group == "C" else 18) * setup.settings.byte_time + 0.005


ADAPTER = ValidyneAdapter()
