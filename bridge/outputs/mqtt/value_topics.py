"""Which tag or device has which topic for its values."""

from collections.abc import Iterator, Sequence

from bridge.model.tags import Device, Tag
from bridge.outputs.mqtt.addresses import Addresses


class ValueTopics:
    def __init__(self, addresses: Addresses) -> None:
        self.unplaced: set[Device] = set()  # the template gives them no topic, or another's
        self._addresses = addresses
        self._owners: dict[bytes, Tag | Device] = {}
        self._old_branches: dict[bytes, bytes | None] = {}

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._owners)

    def claim(self, device: Device, tag: Tag | None = None) -> bytes | None:
        topic = self._addresses.value_topic(device, tag.name if tag else "")
        if topic is None or topic in self._owners:
            self.unplaced.add(device)
            return None
        self._owners[topic] = tag or device
        return topic

    def release(self, devices: Sequence[Device]) -> None:
        gone: set[Tag | Device] = {*devices, *(tag for device in devices for tag in device.tags.values())}
        self._owners = {topic: owner for topic, owner in self._owners.items() if owner not in gone}
        self.unplaced.difference_update(devices)
        self._old_branches.clear()

    def old_branch(self, topic: bytes) -> bytes | None:
        """As in `Source`."""
        if topic not in self._old_branches and topic not in self._owners:
            self._old_branches[topic] = self._addresses.old_branch(topic, self._owners)
        return self._old_branches.get(topic)
