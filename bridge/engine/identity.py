"""Notices that another instrument answers, by its serial number."""

from bridge.api.parameters import Reading
from bridge.model.errors import Unsupported
from bridge.model.values import Value


def _plain(serial: str) -> str:
    return serial.strip().lstrip("0").lower()


class Identity:
    """Of one connection. `expected` is the site file's serial number."""

    def __init__(self, expected: str | None) -> None:
        self.expected = expected
        self.seen: str | None = None

    def change_in(self, reading: Value | Reading) -> str | None:
        """In words, if the serial number has changed. Raises Unsupported for one that must not be here."""
        if isinstance(reading, Reading):
            if reading.quality.is_bad or reading.value is None:
                return None
            reading = reading.value
        if (serial := str(reading)) == self.seen:
            return None
        words = f"another instrument answers: its serial number is {serial!r}"
        if self.expected is not None and _plain(serial) != _plain(self.expected):
            raise Unsupported(f"{words}, not {self.expected!r}")
        before, self.seen = self.seen, serial
        return None if before is None else f"{words}, not {before!r}"
