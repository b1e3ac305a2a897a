"""Which input a probe's block belongs to.

A block carries no number. The manual has an empty input send dashes, so the order tells. Should an
instrument leave the block out instead, the other probe must not slip into its place.
"""

import re
from collections.abc import Sequence

from adapters.rotronic.blocks import DigitalProbe, Measurement, Probe
from bridge.plugin import Quality

_FACTORY_NAME = re.compile(r"probe ?([12])", re.IGNORECASE)


def _serial_number(probe: Probe) -> str | None:
    return probe.serial_number if isinstance(probe, DigitalProbe) else None


class Inputs:
    """The inputs of one instrument, and what was last seen on them."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._last_full_set: Sequence[Probe] = ()

    def place(self, measurement: Measurement) -> list[Probe | Quality]:
        """For each input its probe, or the quality that its tags take for want of one."""
        probes = measurement.probes
        if len(probes) == self._count:
            self._last_full_set = probes
            return list(probes)
        lost = measurement.unknown_source is not None
        places: list[Probe | Quality] = [Quality.BAD_REPLY if lost else Quality.SENSOR_FAILURE] * self._count
        if probes:
            index = self._index_of_lone(probes[0])
            if index is None:
                return [Quality.BAD_REPLY] * self._count
            places[index] = probes[0]
        return places

    def _index_of_lone(self, probe: Probe) -> int | None:
        known = list(enumerate(self._last_full_set))
        by_name = [index for index, each in known if each.description == probe.description]
        by_serial_number = [index for index, each in known if _serial_number(each) == _serial_number(probe)]
        for candidates in (by_name, by_serial_number):
            if len(candidates) == 1:
                return candidates[0]
        if known:
            return None
        factory_name = _FACTORY_NAME.fullmatch(probe.description)
        return int(factory_name[1]) - 1 if factory_name else 0
