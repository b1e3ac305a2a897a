import asyncio

import pytest

from adapters.ascii import ADAPTER
from bridge.plugin import BadReply, NoReply, Quality, Refused, bad
from bridge.testing import Transcript
from tests.support.waiting import until

BARE = {
    "reads": {
        "volts": {"send": "V?", "expect": "{volts:float}"},
        "amps": {"send": "A?", "expect": "{amps:float}"},
        "identity": {"send": "ID?", "expect": "ID {serial_number:text}"},
    },
    "errors": {"ERR {*}": "device_failure"},
    "ignore": ">",
    "writes": {"volts": {"send": "V {value:.1f}", "expect": "OK"}},
    "actions": {"reset": {"send": "RST"}},
    "max_lateness": "100ms",
}
STREAM = {"reads": {"weight": {"expect": "{weight:float}"}}, "errors": {"OL": "sensor_failure"}}


def talk(*script, options=BARE, **more):
    return Transcript(ADAPTER, script, options=options | more)


async def read(transcript, group):
    return await transcript.driver.read(group, frozenset({group}))


async def test_commands_on_connection_come_first():
    commands = ["ECHO OFF", {"send": "MODE 1", "expect": "OK"}]
    script = [(b"ECHO OFF\r", b"9\r"), (b"MODE 1\r", b"OK\r"), (b"V?\r", b"V?\r>\r\n5.0\r\n")]
    async with talk(*script, on_connect=commands) as transcript:
        await transcript.driver.connect()
        assert await read(transcript, "volts") == {"volts": 5.0}
        assert transcript.standing.bad_replies == 0


async def test_an_error_reply_refuses_a_read_a_write_and_an_action():
    async with talk((b"V?\r", b"ERR 7\r"), (b"V 2.0\r", b"ERR 8\r"), (b"RST\r", b"ERR 9\r")) as transcript:
        driver = transcript.driver
        for step in (read(transcript, "volts"), driver.write("volts", 2.0), driver.call("reset", {})):
            with pytest.raises(Refused, match="ERR") as refusal:
                await step
            assert refusal.value.quality is Quality.DEVICE_FAILURE


async def test_a_line_that_matches_nothing_is_a_bad_reply():
    async with talk(*[(b"V?\r", b"5,0\r")] * 2) as transcript:
        with pytest.raises(BadReply, match="'5,0' matches no pattern"):
            await read(transcript, "volts")


async def test_a_reply_of_any_lateness_is_flushed_out_by_a_read_that_looks_different():
    identity = (b"ID?\r", b"ID 7\r")
    script = [identity, (b"V?\r", None), (b"V?\r", b"5\r"), (b"ID?\r", b"5\rID 7\r"), (b"A?\r", b"2\r")]
    async with talk(*script, max_lateness="0") as transcript:
        assert await read(transcript, "identity") == {"serial_number": "7"}
        assert await read(transcript, "volts") == {"volts": 5}
        assert await read(transcript, "amps") == {"amps": 2}


async def test_without_such_a_read_the_driver_waits_for_late_replies():
    async with talk((b"V?\r", None), (b"V?\r", b"5\r"), (b"A?\r", b"2\r"), (b"V?\r", b"6\r")) as transcript:
        assert await read(transcript, "volts") == {"volts": 5}
        asyncio.get_running_loop().call_later(
            0.01, lambda: transcript.feed(b"5\r" * (len(transcript.script) == 2))
        )
        began = asyncio.get_running_loop().time()
        assert await read(transcript, "amps") == {"amps": 2}
        assert asyncio.get_running_loop().time() - began > 0.05
        assert await read(transcript, "volts") == {"volts": 6}


async def test_a_read_that_is_no_longer_answered_does_not_hold_up_the_others():
    volts = (b"V?\r", b"5\r")
    script = [
        (b"ID?\r", b"ID 7\r"),
        (b"V?\r", None),
        volts,
        *[(b"ID?\r", None)] * 2,
        volts,
        (b"A?\r", b"2\r"),
    ]
    async with talk(*script) as transcript:
        await read(transcript, "identity")
        await read(transcript, "volts")
        with pytest.raises(NoReply):
            await read(transcript, "amps")
        await read(transcript, "volts")
        assert await read(transcript, "amps") == {"amps": 2}


async def test_a_late_acknowledgement_does_not_confirm_the_next_write():
    script = [(b"V?\r", b"1\r"), (b"V 2.0\r", None), (b"V?\r", b"OK\r2\r"), (b"V 3.0\r", b"ERR 1\r")]
    async with talk(*script) as transcript:
        await read(transcript, "volts")
        transcript.line.changing = True
        with pytest.raises(NoReply):
            await transcript.driver.write("volts", 2.0)
        with pytest.raises(Refused):
            await transcript.driver.write("volts", 3.0)


async def test_a_stream_begins_with_its_first_whole_line():
    async with talk(options=STREAM) as transcript:
        await transcript.driver.connect()
        asyncio.get_running_loop().call_soon(transcript.feed, b"3.4\r123.4\r")
        assert await read(transcript, "weight") == {"weight": 123.4}
        transcript.feed(b"123.5\rjunk\rOL\r")
        assert transcript.published == [{"weight": 123.5}, {"weight": bad(Quality.SENSOR_FAILURE)}]
        assert transcript.standing.bad_replies == 1
        assert await read(transcript, "weight") == {}


@pytest.mark.parametrize(("then", "error"), [(b"", NoReply), (b"junk\r", BadReply)])
async def test_a_stream_that_stops_is_an_error(then, error):
    async with talk(options=STREAM, max_silence="200ms") as transcript:
        asyncio.get_running_loop().call_soon(transcript.feed, b"1\r1\r")
        await read(transcript, "weight")
        transcript.feed(then)
        with pytest.raises(error):
            await until(lambda: read(transcript, "weight"))
