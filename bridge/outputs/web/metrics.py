"""/metrics, in Prometheus's text format."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge import __version__
from bridge.model.hub import Hub, OutputStatus, kind_and_name
from bridge.model.quality import GOOD
from bridge.model.tags import SYSTEM_TAGS, Device
from bridge.outputs.web.pacing import in_pieces
from bridge.outputs.web.views import live_tags

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SAMPLES_PER_TURN = 100
_PROCESS = ProcessCollector(namespace="tagbridge", registry=None)

_Samples = Iterable[tuple[Sequence[str], float]]  # label values, and the sample


class _Family(NamedTuple):
    name: str  # a counter's ends in _total
    help: str
    labels: Sequence[str]
    samples: _Samples


def _system_tag(devices: Iterable[Device], name: str) -> _Samples:
    for device in devices:
        if (tag := device.tags.get(name)) and tag.value is not None:
            yield [device.name], float(tag.value)


def _qualities(devices: Iterable[Device]) -> _Samples:
    for device in devices:
        counts = Counter(tag.quality.level for tag in live_tags(device))
        for level in ("good", "uncertain", "bad"):
            yield [device.name, level], counts[level]


def _good_values(devices: Iterable[Device]) -> _Samples:
    """A sample carries no quality, so a value that is not good has none."""
    for device in devices:
        for tag in live_tags(device):
            if tag.quality is GOOD and isinstance(tag.value, int | float):
                yield [device.name, tag.name, str(tag.unit or "")], tag.value


def _device_families(devices: Sequence[Device]) -> Iterator[_Family]:
    label = ["device"]
    enabled = (([each.name], each.spec.enabled) for each in devices)
    yield _Family("device_enabled", "0 while the site file disables the device", label, enabled)
    yield _Family("device_online", "The instrument answers", label, (([d.name], d.online) for d in devices))
    yield _Family("device_health", "NAMUR NE 107 status; 0 is normal", label, _system_tag(devices, "health"))
    for spec in SYSTEM_TAGS:
        if spec.name.startswith("comm."):
            name = f"device_{spec.name.removeprefix('comm.')}_total"
            yield _Family(name, spec.description, label, _system_tag(devices, spec.name))
    yield _Family("device_live_tags", "Live tags by quality", [*label, "quality"], _qualities(devices))
    yield _Family("tag_value", "A live tag, while it is good", [*label, "tag", "unit"], _good_values(devices))


def _families(hub: Hub) -> Iterator[_Family]:
    yield _Family("info", "The running bridge", ["site", "version"], [([hub.name, __version__], 1)])
    yield from _device_families(list(hub.devices.values()))
    ports = hub.port_status()
    yield _Family("port_open", "The port is open", ["port"], [([each.name], each.open) for each in ports])
    loads = [([each.name], each.load) for each in ports]
    yield _Family("port_load_ratio", "The share of the time that the line is busy", ["port"], loads)
    outputs = hub.output_status()
    well = [([name], status.problem is None) for name, status in outputs.items()]
    yield _Family("output_ok", "The output reports no problem", ["output"], well)
    clients = [([name], len(status.clients)) for name, status in outputs.items()]
    yield _Family("output_clients", "Connected clients", ["output"], clients)
    yield from _figures(outputs)


def _figures(outputs: Mapping[str, OutputStatus]) -> Iterator[_Family]:
    """Outputs of one kind share their families. The samples of one that has no name have no label."""
    samples: defaultdict[tuple[str, str], list[tuple[list[str], float]]] = defaultdict(list)
    for key, status in outputs.items():
        kind, name = kind_and_name(key)
        for figure, value in status.figures.items():
            samples[kind, figure].append(([name] if name else [], value))
    for (kind, figure), values in samples.items():
        yield _Family(f"{kind}_{figure}", f"{kind}: {figure.replace('_', ' ')}", ["name"], values)


class _Piece(Collector):
    def __init__(self, family: _Family, samples: _Samples) -> None:
        kind = CounterMetricFamily if family.name.endswith("_total") else GaugeMetricFamily
        self._metric = kind(f"tagbridge_{family.name}", family.help, labels=family.labels)
        for labels, value in samples:
            self._metric.add_metric(labels, value)

    def collect(self) -> Iterable[Metric]:
        return [self._metric]


async def text(hub: Hub) -> bytes:
    parts = [generate_latest(_PROCESS)]
    for family in _families(hub):
        comment_lines = 0
        async for samples in in_pieces(family.samples, SAMPLES_PER_TURN):
            parts.append(generate_latest(_Piece(family, samples)).split(b"\n", comment_lines)[-1])
            comment_lines = 2  # HELP and TYPE stand once, above a family's first piece
    return b"".join(parts)
