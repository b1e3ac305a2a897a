"""Any Modbus device: on `modbus-tcp://` or `modbus-udp://`, or in RTU or ASCII on a serial line."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from adapters.modbus import udp
from adapters.modbus.parameters import IDENTITY, NETWORK_SCHEMES, TCP_SCHEME, UDP_SCHEME, Options, parameter
from adapters.modbus.runs import rtu_time, runs_of
from bridge.plugin import (
    SERIAL_NUMBER,
    Adapter,
    Driver,
    Framer,
    InvalidValue,
    Line,
    LineSettings,
    Parameter,
    Reporter,
    Scanner,
    Scheme,
    Setup,
    Simulator,
)

TCP_ROUND_TRIP = 0.001
SCHEMES = {TCP_SCHEME: Scheme(502), UDP_SCHEME: Scheme(502, udp.connect, udp.serve)}


class ModbusAdapter(Adapter[Options]):
    options = Options
    settings = LineSettings(baud=9600, timeout=0.5)
    default_address = 1
    schemes = SCHEMES

    @cached_property
    def scanner(self) -> Scanner | None:  # type: ignore[override]  # it can be set, as the base's can
        from adapters.modbus.scanner import ModbusScanner

        return ModbusScanner()

    def parameters(self, options: Options) -> Iterable[Parameter]:
        return [IDENTITY] if options.serial_number_source else []

    def other_parameter(self, options: Options, source: str) -> Parameter:
        if source == SERIAL_NUMBER:
            raise InvalidValue("the source serial_number needs the option serial_number_source")
        return parameter(options.source(source))

    def framer(self, setup: Setup[Options]) -> Framer:
        from adapters.modbus.framings import framing_for

        return framing_for(setup.scheme, setup.options).replies

    def driver(self, setup: Setup[Options], line: Line, reporter: Reporter) -> Driver[Options]:
        from adapters.modbus.driver import ModbusDriver

        return ModbusDriver(setup, line, reporter)

    def simulator(self, setup: Setup[Options]) -> Simulator[Options]:
        from adapters.modbus.simulator import ModbusSimulator

        return ModbusSimulator(setup)

    def check(
        self, setup: Setup[Options], neighbours: Sequence[Setup[Options]], alone: bool
    ) -> Iterable[str]:
        options, is_network = setup.options, setup.scheme in NETWORK_SCHEMES
        if is_network and options.framing == "ascii":
            yield f"{setup.scheme}:// has its own framing; remove `framing`, or write tcp://"
        if is_network and {"transaction", "unit"} <= set(options.lenient) and not alone:
            yield "with these lenient entries its replies look like a neighbour's; give it its own port"
        if not is_network and setup.address == 0:
            yield (
                "address 0 is the broadcast of Modbus RTU, which no device answers; "
                f"write the device's own address, or {TCP_SCHEME}:// if it speaks Modbus TCP"
            )
        if (
            setup.scheme in ("serial", "rfc2217")
            and options.framing == "rtu"
            and setup.settings.data_bits != 8
        ):
            yield "Modbus RTU needs 8 data bits; set data_bits: 8, or the option framing: ascii"
        for source in map(setup.options.source, setup.parameters):
            if source.count > setup.options.max_registers:
                yield f"{source.name} takes {source.count} registers, which is over max_registers; raise that"
            elif source.count > (longest := setup.options.longest_read(source)):
                yield f"{source.name} does not fit in one reply; write at most {longest} registers"

    def silence_advice(self, setup: Setup[Options]) -> str | None:
        if setup.scheme != "tcp" or setup.options.framing == "ascii":
            return None
        return f"tcp:// sends the frames of a serial line, so write {TCP_SCHEME}:// if it speaks Modbus TCP"

    def read_time(self, setup: Setup[Options], group: str, wanted: frozenset[str]) -> float:
        runs = runs_of(map(setup.options.source, wanted), setup.options, together=setup.together)
        if setup.scheme in NETWORK_SCHEMES:
            return len(runs) * TCP_ROUND_TRIP
        characters_a_byte = 2 if setup.options.framing == "ascii" else 1
        return characters_a_byte * sum(rtu_time(run, setup.settings) for run in runs)


ADAPTER = ModbusAdapter()
