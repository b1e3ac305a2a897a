"""The recent values of tags, sampled for the page's plots."""

import math
import time
from array import array
from collections import deque
from collections.abc import Iterable
from itertools import chain, islice, zip_longest

from bridge.model.quality import GOOD, Quality
from bridge.model.tags import Device, Tag
from bridge.model.values import DataType
from bridge.outputs.web.views import live_tags

SAMPLES = 600  # at one a second; 9 bytes each
MAX_STANDING = 1000  # live tags that are recorded from the start
MAX_ASKED = 100  # other tags, recorded from when a plot is first asked for
_QUALITIES = tuple(Quality)


class _Trend:
    __slots__ = ("ranks", "unit", "values", "worst")

    def __init__(self, tag: Tag) -> None:
        self.values = array("d")
        self.ranks = bytearray()  # of each sample's quality
        self.unit = tag.unit
        self.worst = 0  # the rank of the worst quality since the last sample

    def sample(self, tag: Tag) -> None:
        if tag.quality is Quality.WAITING and not self.values:
            return  # a plot begins with the first answer, not with a gap
        # One axis cannot show two units.
        drop = len(self.values) if tag.unit is not self.unit else int(len(self.values) == SAMPLES)
        del self.values[:drop], self.ranks[:drop]
        self.values.append(math.nan if tag.value is None else float(tag.value))
        self.ranks.append(max(self.worst, tag.quality.rank))
        self.unit, self.worst = tag.unit, 0


def can_plot(tag: Tag) -> bool:
    return tag.spec.type is not DataType.STRING


class Trends:
    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=SAMPLES)  # monotonic, so a clock step bends no plot
        self._trends: dict[Tag, _Trend] = {}
        self._asked: dict[Tag, None] = {}  # the one asked for longest ago first

    def follow(self, devices: Iterable[Device]) -> None:
        """Every device's first live tag goes before any device's second."""
        present = list(devices)
        live = (filter(can_plot, live_tags(each)) for each in present)
        in_turn = filter(None, chain.from_iterable(zip_longest(*live)))
        standing = dict.fromkeys(islice(in_turn, MAX_STANDING))
        self._asked = {tag: None for tag in self._asked if tag.device in present and tag not in standing}
        self._trends = {tag: self._trends.get(tag) or _Trend(tag) for tag in standing | self._asked}

    def note(self, changed: Iterable[Tag]) -> None:
        """So that a fault between two samples still shows."""
        for tag in changed:
            if tag.quality is not GOOD and (trend := self._trends.get(tag)) and trend.values:
                trend.worst = max(trend.worst, tag.quality.rank)

    def sample(self) -> None:
        self._times.append(time.monotonic())
        for tag, trend in self._trends.items():
            trend.sample(tag)

    def watch(self, tag: Tag) -> None:
        if tag in self._asked:
            del self._asked[tag]
        elif tag in self._trends:
            return
        else:
            self._trends[tag] = _Trend(tag)
        self._asked[tag] = None
        if len(self._asked) > MAX_ASKED:
            oldest = next(iter(self._asked))
            del self._asked[oldest], self._trends[oldest]

    def points(self, tag: Tag, most: int = SAMPLES) -> list[tuple[float, float | None, str]]:
        """(age in seconds, value, quality), the oldest first."""
        trend = self._trends.get(tag)
        if trend is None or trend.unit is not tag.unit:
            return []
        now, points = time.monotonic(), []
        newest_first = zip(reversed(self._times), reversed(trend.values), reversed(trend.ranks), strict=False)
        for at, value, rank in islice(newest_first, most):
            quality = _QUALITIES[rank]
            points.append((round(now - at, 1), None if quality.is_bad else value, quality.level))
        return points[::-1]
