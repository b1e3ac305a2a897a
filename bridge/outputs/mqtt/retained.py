"""Remembers which topics the broker retains for us, so that those of removed tags can be cleared.

The list is a file, as a tag may be removed while the bridge is stopped or the broker is away.
"""

import asyncio
from collections.abc import Iterable
from pathlib import Path

import orjson

from bridge import disk
from bridge.outputs.mqtt.fault import log

FORMAT_VERSION = 1


class RetainedTopics:
    def __init__(self, path: Path, root: str) -> None:
        self.obsolete: set[bytes] = set()
        self._path = path
        self._root = root
        self._in_use: set[bytes] = set()
        self._saved: set[bytes] = set()
        self._saving: asyncio.Task[None] | None = None

    async def load(self) -> None:
        self._saved = await asyncio.to_thread(self._read)
        self.obsolete = set(self._saved)

    def use(self, topics: Iterable[bytes]) -> None:
        known, self._in_use = self._in_use | self.obsolete, set(topics)
        self.obsolete = known - self._in_use
        self._save_soon()

    def cleared(self, topic: bytes) -> None:
        self.obsolete.discard(topic)
        self._save_soon()

    async def close(self, patience: float) -> None:
        if self._saving:
            await asyncio.wait([self._saving], timeout=patience)

    def _save_soon(self) -> None:
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._save())

    async def _save(self) -> None:
        while (topics := self._in_use | self.obsolete) != self._saved:
            self._saved = topics
            await asyncio.to_thread(self._write, topics)

    def _read(self) -> set[bytes]:
        try:
            content = orjson.loads(self._path.read_bytes())
            # Under another prefix the file may be a copy, and its topics those of a bridge that is running.
            if (content["version"], content["prefix"]) != (FORMAT_VERSION, self._root):
                return set()
            topics = [f"{self._root}/" + end for end in content["topics"]] + content.get("elsewhere", [])
            return {each.encode() for each in topics if each.isprintable() and not set(each) & set("+#")}
        except FileNotFoundError:
            return set()
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("cannot read %s (%s); topics of removed tags may be left", self._path, error)
            return set()

    def _write(self, topics: set[bytes]) -> None:
        start, names = f"{self._root}/", sorted(topic.decode() for topic in topics)
        ends = [name.removeprefix(start) for name in names if name.startswith(start)]
        content = {"version": FORMAT_VERSION, "prefix": self._root, "topics": ends}
        if elsewhere := [name for name in names if not name.startswith(start)]:
            content["elsewhere"] = elsewhere
        try:
            disk.replace_file(self._path, orjson.dumps(content), 0o644)
        except OSError as error:
            log.warning("cannot write %s (%s); topics of removed tags may be left", self._path, error)
