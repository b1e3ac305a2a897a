"""One subscription: its timer, and the messages that it makes of its items' queues (Part 4, 5.13.1)."""

import asyncio
import struct
import time
from collections.abc import Callable
from typing import Any, Protocol

from asyncua import ua

from bridge.outputs.opcua import limits
from bridge.outputs.opcua.monitored_items import EventItem, Item
from bridge.outputs.opcua.node import Ids
from bridge.outputs.opcua.samples import moment
from bridge.outputs.opcua.status import clamped

_LAST_NUMBER = 0xFFFFFFFF
_COUNT = struct.Struct("<i")
_DATA_CHANGES = ua.NodeId(Ids.DataChangeNotification_Encoding_DefaultBinary)
_EVENTS = ua.NodeId(Ids.EventNotificationList_Encoding_DefaultBinary)


class Owner(Protocol):
    """What a subscription needs of its session."""

    timeout: float

    @property
    def operator(self) -> bool: ...

    @property
    def is_listening(self) -> bool: ...

    def publish(self) -> None: ...


class Subscription:
    def __init__(self, number: int, owner: Owner, expire: Callable[["Subscription"], None]) -> None:
        self.id = number
        self.owner = owner
        self.items: dict[int, Item] = {}
        self.last_item_id = 0
        self.ready: dict[Item, None] = {}
        self.queued = 0
        self.enabled = True
        self.priority = 0
        self.due_since: float | None = None  # while it waits for a Publish request
        self.unacknowledged: dict[int, ua.NotificationMessage] = {}
        self._expire = expire
        self._next_number = 1
        self._interval = 1.0
        self._keep_alive = self._lifetime = self._most_notifications = 1
        self._quiet_ticks = _LAST_NUMBER  # so that the first tick tells the client that it is alive
        self._unheard_ticks = 0
        self._timer: asyncio.TimerHandle | None = None

    @property
    def operator(self) -> bool:
        return self.owner.operator

    def configure(self, asked: Any) -> tuple[float, int, int]:
        """Returns the revised publishing interval, lifetime count and keep-alive count."""
        self._interval = clamped(asked.RequestedPublishingInterval / 1000, limits.PUBLISHING_INTERVAL)
        # Keep-alives must come often enough for the Publish requests that follow to keep the session open.
        longest = min(limits.KEEP_ALIVE_SECONDS, self.owner.timeout / 3)
        self._keep_alive = max(1, min(asked.RequestedMaxKeepAliveCount, int(longest / self._interval)))
        shortest_life = max(3 * self._keep_alive, int(limits.SESSION_TIMEOUT[0] / self._interval))
        self._lifetime = max(asked.RequestedLifetimeCount, shortest_life)
        self._most_notifications = asked.MaxNotificationsPerPublish or _LAST_NUMBER
        self.priority = asked.Priority
        self.stop()
        self._schedule()
        return self._interval * 1000, self._lifetime, self._keep_alive

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def heard(self) -> None:
        self._unheard_ticks = 0

    def _schedule(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(self._interval, self._tick)

    def _tick(self) -> None:
        self._unheard_ticks = 0 if self.owner.is_listening else self._unheard_ticks + 1
        if self._unheard_ticks > self._lifetime:
            self._expire(self)
            return
        self._schedule()
        self._quiet_ticks += 1
        if self.has_news or self._quiet_ticks >= self._keep_alive:
            self.fall_due()

    @property
    def has_news(self) -> bool:
        return self.enabled and bool(self.ready)

    def fall_due(self) -> None:
        self.due_since = self.due_since or time.monotonic()
        self.owner.publish()

    def next_result(self, room: int) -> ua.PublishResult:
        """The next message, of about `room` bytes at most; a keep-alive if there is no news."""
        message = self.empty_message()
        if self.has_news:
            message.NotificationData = self._notifications(room)
            self._next_number = self._next_number % _LAST_NUMBER + 1
            self._retain(message)
        self._quiet_ticks = self._unheard_ticks = 0
        self.due_since = time.monotonic() if self.has_news else None
        return ua.PublishResult(self.id, list(self.unacknowledged), self.has_news, message)

    def empty_message(self) -> ua.NotificationMessage:
        return ua.NotificationMessage(self._next_number, moment(time.time()))

    def _notifications(self, room: int) -> list[ua.ExtensionObject]:
        changes: list[bytes] = []
        events: list[bytes] = []
        most, event_count = self._most_notifications, 0
        for item in list(self.ready):
            if most <= 0 or room <= 0:
                break
            del self.ready[item]
            count, encoded = item.take(most, room)
            most -= count
            room -= len(encoded)
            if type(item) is EventItem:
                events.append(encoded)
                event_count += count
            else:
                changes.append(encoded)
            if item.queue:
                self.ready[item] = None  # at the back, so that a busy item cannot starve the others
        data = []
        if changes:  # the final 0 is an empty list of diagnostics
            count = self._most_notifications - most - event_count
            body = b"".join((_COUNT.pack(count), *changes, _COUNT.pack(0)))
            data.append(ua.ExtensionObject(TypeId=_DATA_CHANGES, Body=body))
        if events:
            data.append(
                ua.ExtensionObject(TypeId=_EVENTS, Body=b"".join((_COUNT.pack(event_count), *events)))
            )
        return data

    def _retain(self, message: ua.NotificationMessage) -> None:
        kept = self.unacknowledged
        kept[message.SequenceNumber] = message
        while len(kept) > limits.UNACKNOWLEDGED_MESSAGES or (
            sum(len(part.Body) for each in kept.values() for part in each.NotificationData)
            > limits.UNACKNOWLEDGED_BYTES
        ):
            del kept[next(iter(kept))]
