"""Reads a stretch of a Modbus table as `tagbridge read` would, by a site that is made for the purpose."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from bridge.config.modbus_notation import BIT_TABLES
from bridge.config.plan import Site
from bridge.config.problems import ConfigError
from bridge.config.site import load_site
from bridge.config.yaml_text import flow, scalar
from bridge.model.errors import PortDown, StartError
from bridge.service.requests import carry_out_alone


@dataclass(frozen=True)
class Target:
    port: str
    unit_id: str
    line: Mapping[str, object]
    options: Mapping[str, object]


@dataclass
class Stretch:
    table: str
    addresses: range
    words: dict[int, int] = field(default_factory=dict)  # by address; a bit is 0 or 1
    failures: dict[int, str] = field(default_factory=dict)  # for the others, the reason

    def data(self, address: int, count: int) -> bytes | None:
        """So many registers as they came, if all were read."""
        span = range(address, address + count)
        if all(each in self.words for each in span):
            return b"".join(self.words[each].to_bytes(2) for each in span)
        return None


async def read_stretch(target: Target, table: str, addresses: range) -> Stretch:
    """Raises PortDown if the device does not answer."""
    stretch = Stretch(table, addresses)
    suffix = "" if table in BIT_TABLES else ":uint16"
    for address, found in (await _read(target, {n: f"{table}:{n}{suffix}" for n in addresses})).items():
        if isinstance(found, int):
            stretch.words[address] = int(found)
        else:
            stretch.failures[address] = found
    # Many meters refuse a request that divides a float.
    pairs = {n: f"{table}:{n}:uint32:ABCD" for n in stretch.failures if suffix and n + 1 in stretch.failures}
    for address, found in (await _read(target, pairs, max_registers=2) if pairs else {}).items():
        if isinstance(found, int):
            stretch.words[address], stretch.words[address + 1] = divmod(found, 0x10000)
    stretch.failures = {n: reason for n, reason in stretch.failures.items() if n not in stretch.words}
    return stretch


async def _read(target: Target, sources: Mapping[int, str], **options: int) -> dict[int, int | str]:
    """Each address's number, or why it has none."""
    selectors = [f"device.at{address}" for address in sources]
    request = {"command": "read", "selectors": selectors}
    answer = await carry_out_alone(_site(target, sources, options), request, lambda *_: None)
    tags = answer["values"]["device"].values()
    if answer["offline"] and all(tag["value"] is None for tag in tags):
        raise PortDown(answer["offline"]["device"])
    return {
        address: tag["reason"] if tag["value"] is None else tag["value"]
        for address, tag in zip(sources, tags, strict=True)
    }


def _site(target: Target, sources: Mapping[int, str], options: Mapping[str, object]) -> Site:
    tags = "".join(f"  at{address}: {flow({'source': source})}\n" for address, source in sources.items())
    device = {"mapping": "./registers.yaml", "port": target.port, "address": target.unit_id, "poll": "1h"}
    with TemporaryDirectory(prefix="tagbridge-probe-") as folder:
        mapping = f"adapter: modbus\noptions: {flow({**target.options, **options})}\ntags:\n{tags}"
        Path(folder, "registers.yaml").write_text(mapping, encoding="utf-8")
        site = f"devices: {{device: {flow(device)}}}\nports: {{{scalar(target.port)}: {flow(target.line)}}}\n"
        Path(folder, "site.yaml").write_text(site, encoding="utf-8")
        try:
            return load_site(Path(folder, "site.yaml"))
        except ConfigError as error:
            raise StartError(error.problems[0].message) from None
