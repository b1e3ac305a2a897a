import asyncio

import aiohttp
import pytest

from bridge.model.history import HistoryError, Point
from bridge.model.quality import Quality
from tests.outputs.web.rig import Rig


class FailingHistory:
    """It answers one query for points, and fails at the next."""

    def __init__(self):
        self.has_answered = False

    def records(self, tag):
        return True

    async def count(self, tag, start, stop):
        return 2

    async def points(self, tag, start, stop, most, newest=False):
        if self.has_answered:
            raise HistoryError("the history is busy")
        self.has_answered = True
        return [Point(start, 101.325, Quality.GOOD, "kPa")]


async def test_a_download_that_fails_midway_does_not_pass_for_a_whole_file():
    async with Rig() as rig:
        rig.hub.history = FailingHistory()
        url = f"{rig.url}api/v1/devices/pt/tags/pressure/history.csv?span=600"
        async with rig.session.get(url, raise_for_status=True) as response:
            with pytest.raises(aiohttp.ClientPayloadError):
                await asyncio.wait_for(response.read(), 10)
