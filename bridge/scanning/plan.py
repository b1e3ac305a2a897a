"""What a scan tries, and in which order: the likely and the quick first."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bridge.api.adapter import Adapter, Scanner
from bridge.api.driver import Address
from bridge.api.line import LineSettings
from bridge.model.errors import InvalidValue
from bridge.ports.address import RFC2217, SERIAL, PortAddress

# Of each family's other addresses, so many are tried before the rest of any family's.
EARLY_ADDRESSES = 8
COMMON_BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 4800, 2400, 1200)


def takes_line_settings(port: PortAddress) -> bool:
    """Whether a scan can set its baud rate and parity. Behind tcp://, those are the device server's."""
    return port.scheme in (SERIAL, RFC2217)


class Wire(NamedTuple):
    """The settings that all instruments on a line have in common."""

    baud: int
    parity: str
    data_bits: int
    stop_bits: int

    @classmethod
    def of(cls, settings: LineSettings) -> "Wire":
        return cls(settings.baud, settings.parity, settings.data_bits, settings.stop_bits)


@dataclass(frozen=True)
class Family:
    name: str
    adapter: Adapter[Any]
    scanner: Scanner
    given: Mapping[str, str] = field(default_factory=dict)  # the adapter's options, from flags

    @property
    def options(self) -> Any:
        model = self.adapter.options
        return model.model_validate(self.given) if self.given else model.model_construct()

    def defaults(self, port: PortAddress) -> LineSettings:
        scheme = self.adapter.schemes.get(port.scheme)
        return port.defaults((scheme and scheme.settings) or self.adapter.settings)


@dataclass(frozen=True)
class Stage:
    family: Family
    settings: LineSettings
    addresses: Sequence[Address]


@dataclass(frozen=True)
class Plan:
    port: PortAddress
    families: Sequence[Family]
    addresses: Sequence[str] = ()  # as the user wrote them; by default, all
    given: Mapping[str, Any] = field(default_factory=dict)  # line settings from flags
    all_bauds: bool = False
    all_families: bool = False

    def stages(self) -> list[Stage]:
        """For as long as nothing has answered."""
        rounds: list[list[Stage]] = [[], [], [], [], []]
        for family in sorted(self.families, key=lambda family: family.scanner.timeout):
            first, others = self._addresses(family)
            default, *unusual = self._settings(family)
            rounds[0] += [Stage(family, default, first)]
            rounds[1] += [Stage(family, default, others[:EARLY_ADDRESSES])]
            rounds[2] += [Stage(family, each, first) for each in unusual]
            rounds[3] += [Stage(family, default, others[EARLY_ADDRESSES:])]
            rounds[4] += [Stage(family, each, others) for each in unusual if self.all_bauds]
        return [stage for stages in rounds for stage in stages if stage.addresses]

    def after(self, answered: Stage, tried: Collection[tuple[str, Wire, Address]]) -> list[Stage]:
        """What is left once an instrument has answered, and so has shown the line's settings."""
        stages, wire = [], Wire.of(answered.settings)
        quickest_first = sorted(self.families, key=lambda family: family.scanner.timeout)
        for family in quickest_first if self.all_families else [answered.family]:
            first, others = self._addresses(family)
            # Behind a scheme of the adapter's is one device, or a gateway that lists its own.
            wanted = (
                (*first, *others)
                if self.port.has_baud_rate or family.scanner.scans_behind_gateways
                else first
            )
            left = [each for each in wanted if (family.name, wire, each) not in tried]
            stages.append(Stage(family, replace(self._settings(family)[0], **wire._asdict()), left))
        return [stage for stage in stages if stage.addresses]

    def _addresses(self, family: Family) -> tuple[Sequence[Address], Sequence[Address]]:
        if not self.addresses:
            return family.scanner.first_addresses, family.scanner.other_addresses
        return list(dict.fromkeys(self._named_addresses(family))), ()

    def _named_addresses(self, family: Family) -> Iterator[Address]:
        for text in self.addresses:
            try:
                yield family.adapter.address(text, family.options)
            except InvalidValue:
                continue  # it is one of another family's

    def _settings(self, family: Family) -> list[LineSettings]:
        """The default first."""
        default = family.defaults(self.port)
        candidates = [default]
        if takes_line_settings(self.port):
            candidates += family.scanner.other_settings
            candidates += [replace(default, baud=baud) for baud in COMMON_BAUD_RATES if self.all_bauds]
        timeout = family.scanner.timeout if self.port.has_baud_rate else default.timeout
        fixed: dict[str, Any] = {"timeout": timeout, "retries": 0, **self.given}
        return list(
            dict.fromkeys(replace(default, **{**Wire.of(each)._asdict(), **fixed}) for each in candidates)
        )
