"""Finds HART devices by their poll addresses, and those behind a gateway by its own list."""

from contextlib import suppress

from adapters.hart import codec, ip_codec
from adapters.hart.addresses import POLL_ADDRESSES, TAG_SIZE, search_for, spell
from adapters.hart.declarations import DYNAMIC
from adapters.hart.fields import unpack_text
from adapters.hart.master import Master
from adapters.hart.units import UNITS
from bridge.plugin import Address, BadReply, Found, Line, NoReply, PortDown, Refused, Scanner

MODELS = {0x1720: ("honeywell-st800", "Honeywell ST 800")}
MAX_SUB_DEVICES = 1000


class HartScanner(Scanner):
    first_addresses = (0, 1)
    other_addresses = POLL_ADDRESSES[2:]
    timeout = 0.33  # a device has 257 ms to begin
    framer = staticmethod(codec.take_frame)

    async def probe(self, line: Line, address: Address, scheme: str) -> list[Found]:
        master = Master(line, primary=True, scheme=scheme)
        try:
            found = [await _describe(master, address)]
        except Refused:
            return []
        for sub_device in await _sub_devices(master) if scheme in ip_codec.SCHEMES else ():
            try:
                found.append(await _describe(master, sub_device))
            except PortDown:
                raise
            except (NoReply, BadReply, Refused):
                found.append(Found("hart", sub_device, "listed by the gateway, but it did not answer"))
        return found


async def _describe(master: Master, address: Address) -> Found:
    search = search_for(address)
    master.forget()
    identity = await master.identify(search)
    master.adopt(identity, search)
    generic = f"HART {identity.hart_revision} device of type {identity.device_type:#06x}"
    mapping, description = MODELS.get(identity.device_type, ("hart", generic))
    units: dict[str, str] = {}
    with suppress(NoReply, BadReply, Refused):
        if tag := unpack_text((await master.read(13)).data[:TAG_SIZE]).strip("@? "):
            description += f", tag {tag}"
    if mapping == "hart":
        with suppress(NoReply, BadReply, Refused):
            _, variables = codec.current_and_variables((await master.read(3)).data)
            pairs = zip(DYNAMIC, variables, strict=False)
            units = {name: str(UNITS[each.unit_code]) for name, each in pairs if each.unit_code in UNITS}
    return Found(mapping, address, description, str(identity.device_id), units=units)


async def _sub_devices(gateway: Master) -> list[str]:
    addresses = []
    with suppress(NoReply, BadReply, Refused):
        count = codec.device_count((await gateway.read(74)).data)
        for index in range(1, min(count, MAX_SUB_DEVICES + 1)):  # index 0 is the gateway
            with suppress(Refused):
                reply = await gateway.read(84, index.to_bytes(2), echo=index.to_bytes(2))
                addresses.append(codec.sub_device_address(reply.data))
    return [
        spell(each) for each in dict.fromkeys(addresses) if each not in (gateway.address, codec.BROADCAST)
    ]
