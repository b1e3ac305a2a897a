"""The faults of the campaign. Each begins, lasts and ends by itself."""

import asyncio
import struct
from functools import partial

from asyncua import Client

from bridge.config.site import load_site
from bridge.plugin import SERIAL_NUMBER, unit
from bridge.testing import Fault
from tests.campaign.site import CHECKSUMMED
from tests.support.waiting import until

# Time enough for a device to go offline; then a fault is mended.
OUTAGE = (1.0, 6.0)
OTHER_UNITS = {"baro": ("psi", "inHg", "mbar", "kPa"), "tank": ("psi", "bar", "kPa", "mmHg")}


async def _lasts(campaign):
    await asyncio.sleep(campaign.chance.uniform(*OUTAGE))


async def spoil(fault, campaign, device):
    cable = campaign.plant.cable(device)
    cable.inject(fault, campaign.chance.randint(1, 4))
    await until(lambda: not cable.faults_waiting, 60, lambda: f"{device} is not asked any more")


async def cut(campaign, device):
    campaign.plant.cable(device).cut()
    await _lasts(campaign)
    campaign.plant.cable(device).mend()


async def babble(campaign, device):
    campaign.plant.cable(device).babble()
    await _lasts(campaign)
    campaign.plant.cable(device).mend()


async def unplug(campaign, device):
    campaign.plant.cable(device).unplug()
    await _lasts(campaign)
    await campaign.plant.cable(device).plug()


async def power_cycle(campaign, device):
    """A Honeywell unit comes back with another unit stored, and with or without its banner."""
    simulator = campaign.plant.simulators[device]
    if device in OTHER_UNITS:
        simulator.set_unit("pressure", unit(campaign.chance.choice(OTHER_UNITS[device])))
        simulator.memory.eeprom["DU"] = simulator.memory.ram["DU"]
    cable = campaign.plant.cable(device)
    cable.mute(device, campaign.chance.random() < 0.5)
    simulator.power_cycle()
    cable.mute(device, False)


async def impostor(campaign, device):
    """Another instrument is wired in, which takes at least a few seconds, and then the right one again."""
    plan, cable = load_site(campaign.plant.path).devices[device], campaign.plant.cable(device)
    true, other = cable.simulators[device], plan.adapter.simulator(plan.setup)
    other.set(SERIAL_NUMBER, plan.setup.serial_number[:-1] + "9")
    for signal in campaign.signals:
        if signal.device == device:
            signal.install(other, impostor=True)
    cable.mute(device)
    await until(lambda: not any(name.startswith(f"{device}.") for _, name in campaign.watch.good), 60)
    await asyncio.sleep(2)
    cable.replace(device, other)
    cable.mute(device, False)
    await asyncio.sleep(5)
    cable.replace(device, true)


async def adapter_fails(how, campaign, _):
    campaign.plant.simulators["toy"].set("count", how)
    await until(lambda: ("modbus", "toy.level") not in campaign.watch.good, 60)
    await _lasts(campaign)
    campaign.plant.simulators["toy"].set("count", 7)


async def step_clock(campaign, _):
    for offset in ("+2h", "-2h", "+0"):
        campaign.set_clock(offset)
        await asyncio.sleep(2.5)


async def kill_broker(campaign, _):
    campaign.outputs.broker.kill()
    await until(lambda: not campaign.outputs.mqtt.subscribed)
    campaign.watch.broker_is_gone()
    await _lasts(campaign)
    await campaign.outputs.broker.start()


async def rude_clients(campaign, _):
    outputs = campaign.outputs
    peers = [await asyncio.open_connection("127.0.0.1", outputs.modbus_port) for _ in range(20)]
    for _, writer in peers[::2]:
        writer.write(struct.pack(">HHHB", 1, 0, 6, 1))
    for _ in range(3):
        client = Client(outputs.opcua_url, timeout=20)
        client.session_timeout = 10_000
        await client.connect()
        subscription = await client.create_subscription(100, campaign)
        await subscription.subscribe_data_change(client.get_node("ns=2;s=duct.pressure"))
        await campaign.vanish(client)
    await _lasts(campaign)
    for _, writer in peers:
        writer.transport.abort()


def catalogue(site):
    """{name: (fault, the devices that it can strike)}. None stands for the host or a client."""
    everywhere = [name for name in site.devices if name != "toy"]
    identified = [name for name, plan in site.devices.items() if plan.setup.serial_number]
    return {
        **{f.value: (partial(spoil, f), CHECKSUMMED if f is Fault.FLIP else everywhere) for f in Fault},
        **{each.__name__: (each, everywhere) for each in (cut, babble, unplug, power_cycle)},
        "stored_unit": (power_cycle, list(OTHER_UNITS)),
        "impostor": (impostor, identified),
        "adapter_raises": (partial(adapter_fails, "raise"), ["toy"]),
        "adapter_hangs": (partial(adapter_fails, "hang"), ["toy"]),
        **{each.__name__: (each, [None]) for each in (step_clock, kill_broker, rude_clients)},
    }
