"""One client's session, and the pairing of its Publish requests with the subscriptions that are due."""

import asyncio
import secrets
import time
import uuid
from collections import deque
from typing import NamedTuple

from asyncua import ua

from bridge.outputs.opcua import limits
from bridge.outputs.opcua.channel import Channel, Reply
from bridge.outputs.opcua.status import Codes, Fault
from bridge.outputs.opcua.subscription import Subscription

NONCE_BYTES = 32


class _PublishRequest(NamedTuple):
    reply: Reply
    acknowledged: list[ua.StatusCode]
    deadline: float


class Session:
    def __init__(self, channel: Channel, client: str, timeout: float, largest_response: int) -> None:
        self.id = ua.NodeId(uuid.uuid4(), 1)
        self.token = ua.NodeId(secrets.token_bytes(NONCE_BYTES))
        self.nonce = secrets.token_bytes(NONCE_BYTES)
        self.channel = channel
        self.client = client
        self.timeout = timeout
        self.largest_response = largest_response  # 0: no limit
        self.activated = False
        self.ended = False  # it may linger, so that another session can take over its subscriptions
        self.user_name: str | None = None
        self.operator = False
        self.large_request = asyncio.Lock()  # one at a time
        self.items_unconfirmed = False  # notifications must not overtake the answer that names their items
        self.heard_at = time.monotonic()
        self.subscriptions: dict[int, Subscription] = {}
        self._requests: deque[_PublishRequest] = deque()
        self._farewells: deque[ua.PublishResult] = deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)

    @property
    def who(self) -> str:
        return f"{self.user_name or 'anonymous'}@{self.channel.host}"

    @property
    def is_connected(self) -> bool:
        return self.activated and not self.ended and self.channel.is_open

    @property
    def is_listening(self) -> bool:
        return bool(self._requests) and self.channel.can_send

    def subscription(self, number: int) -> Subscription:
        if number not in self.subscriptions:
            raise Fault(Codes.BadSubscriptionIdInvalid)
        self.subscriptions[number].heard()
        return self.subscriptions[number]

    def release(self, subscription: Subscription, farewell: int | None = None) -> None:
        """Give up a subscription, and tell the client why if it did not ask for that."""
        del self.subscriptions[subscription.id]
        if farewell is not None:
            message = subscription.empty_message()
            message.NotificationData = [ua.StatusChangeNotification(ua.StatusCode(farewell))]
            self._farewells.append(ua.PublishResult(subscription.id, [], False, message))
            self.publish()
        if not self.subscriptions:
            self.refuse_waiting(Codes.BadSessionClosed if self.ended else Codes.BadNoSubscription)

    def refuse_waiting(self, code: int) -> None:
        while self._requests:
            self._requests.popleft().reply.refuse(code)

    def accept_publish(self, request: ua.PublishRequest, reply: Reply) -> None:
        if not self.subscriptions and not self._farewells:
            raise Fault(Codes.BadNoSubscription)
        acknowledgements = request.Parameters.SubscriptionAcknowledgements or []
        if len(acknowledgements) > limits.READS:
            raise Fault(Codes.BadTooManyOperations)
        results = [ua.StatusCode(self._acknowledge(each)) for each in acknowledgements]
        patience = request.RequestHeader.TimeoutHint / 1000 or float("inf")
        self._requests.append(_PublishRequest(reply, results, time.monotonic() + patience))
        if len(self._requests) > limits.PUBLISH_REQUESTS:
            self._requests.popleft().reply.refuse(Codes.BadTooManyPublishRequests)
        for subscription in self.subscriptions.values():
            subscription.heard()
        self.publish()

    def _acknowledge(self, given: ua.SubscriptionAcknowledgement) -> int:
        if (subscription := self.subscriptions.get(given.SubscriptionId)) is None:
            return int(Codes.BadSubscriptionIdInvalid)
        known = subscription.unacknowledged.pop(given.SequenceNumber, None)
        return int(Codes.Good if known else Codes.BadSequenceNumberUnknown)

    def publish(self) -> None:
        """Answer Publish requests for as long as there is something to say and the client keeps reading."""
        while self.is_listening and not self.items_unconfirmed:
            due = [each for each in self.subscriptions.values() if each.due_since is not None]
            if not due and not self._farewells:
                return
            reply, acknowledged, deadline = self._requests.popleft()
            if time.monotonic() > deadline:
                reply.refuse(Codes.BadTimeout)
                continue
            if self._farewells:
                result = self._farewells.popleft()
            else:
                first = min(due, key=lambda each: (-each.priority, each.due_since))
                result = first.next_result(min(limits.NOTIFICATION_BYTES, reply.largest // 2))
            result.Results = acknowledged
            reply.send(ua.PublishResponse(Parameters=result))
