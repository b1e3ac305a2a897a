import asyncio

from bridge.config.outputs.mqtt import BufferSettings
from bridge.outputs.mqtt.backlog import Backlog
from bridge.outputs.mqtt.message import Message


async def test_messages_keep_their_order_in_whichever_order_they_come_back(tmp_path):
    backlog = Backlog(tmp_path / "buffer.sqlite", BufferSettings())
    backlog.open()
    first, delivered, third, fourth = (Message(b"topic", b"%d" % number, keep=True) for number in range(1, 5))
    backlog.insure([first, delivered, third])
    reading = asyncio.create_task(backlog.take())
    backlog.add(third)  # a slow broker: what waits is given up before what is in flight
    backlog.add(fourth)
    backlog.tick()
    await asyncio.sleep(0)
    backlog.settle(delivered.parcel)
    backlog.add(first)
    rows = [await reading, await backlog.take()]
    assert [each.payload for row in rows for each in row.messages] == [b"1", b"3", b"4"]
    await backlog.close(patience=20)
