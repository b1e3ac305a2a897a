"""The OPC UA output: its parts put together, and their upkeep."""

import asyncio
from collections.abc import Iterable, Sequence

from asyncua import ua

from bridge.config.outputs.opcua import OpcuaSettings
from bridge.model.alarms import Alarm
from bridge.model.clock import clock
from bridge.model.hub import Hub, Output, OutputStatus
from bridge.model.tags import Batch, Device
from bridge.outputs.opcua.address_space import AddressSpace
from bridge.outputs.opcua.admission import Admission
from bridge.outputs.opcua.browsing import Browsing, register_nodes, unregister_nodes
from bridge.outputs.opcua.condition_events import present_event
from bridge.outputs.opcua.conditions import Conditions
from bridge.outputs.opcua.data_types import DataTypes
from bridge.outputs.opcua.endpoints import Endpoints
from bridge.outputs.opcua.feed import Feed
from bridge.outputs.opcua.history import History
from bridge.outputs.opcua.history_service import HistoryService, Source
from bridge.outputs.opcua.identity import load_identity
from bridge.outputs.opcua.methods import Method, Methods
from bridge.outputs.opcua.node import Ids
from bridge.outputs.opcua.node_set import node_set
from bridge.outputs.opcua.on_demand import OnDemand
from bridge.outputs.opcua.reading import Reading
from bridge.outputs.opcua.reverse import ReverseConnection
from bridge.outputs.opcua.server import Server, Service
from bridge.outputs.opcua.server_object import server_values
from bridge.outputs.opcua.session import Session
from bridge.outputs.opcua.sessions import Sessions
from bridge.outputs.opcua.status import log
from bridge.outputs.opcua.subscribing import Subscribing
from bridge.outputs.opcua.trust import TrustStore
from bridge.outputs.opcua.writing import Writing

UPKEEP_SECONDS = 1.0
REMINDER_SECONDS = 86400.0
FAREWELL_SECONDS = 0.3


class OpcuaOutput(Output):
    def __init__(self, settings: OpcuaSettings, hub: Hub) -> None:
        self._settings = settings
        self._hub = hub
        self._running = False

    async def start(self) -> None:
        settings, hub = self._settings, self._hub
        node_set()  # like an import, it holds up the loop once, before any device is polled
        self._identity = await asyncio.to_thread(load_identity, settings, hub.state_dir, hub.name)
        values = server_values(settings, self._identity.application_uri, bool(hub.history))
        self._space = AddressSpace(values, hub, settings.history > 0, DataTypes(settings.integers))
        self._history = History(self._space, 0 if hub.history else settings.history, settings.history_size)
        self._feed = Feed(self._space, self._history)
        self._reading = Reading(self._space, hub)
        self._subscribing = Subscribing(settings, self._space, self._feed, self._fetch_on_demand)
        endpoints = Endpoints(settings, self._identity, hub.name)
        admission = Admission(settings, self._identity, TrustStore(hub.state_dir))
        self._sessions = Sessions(settings.max_sessions, endpoints, admission, self._subscribing)
        self._server = Server(settings, endpoints, self._sessions, self._services())
        await self._server.start()
        await self.update_devices((), list(hub.devices.values()))
        self._running = True
        for chore in (self._keep_tidy, self._watch_trust, self._watch_certificate):
            self._server.spawn(chore())
        self._reverse = [
            ReverseConnection(each, self._server, endpoints) for each in settings.reverse_connect
        ]
        for each in self._reverse:
            self._server.spawn(each.keep_open())
        if settings.serves_insecure and not settings.is_local:
            log.warning(
                "OPC UA: allow_insecure is on, so anyone who can reach %s may connect", settings.listen
            )

    def _services(self) -> dict[type, Service]:
        """All that a session can ask for besides Publish. None adds or deletes a node."""
        browsing, writing = Browsing(self._space), Writing(self._space, self._hub)
        subscribing = self._subscribing
        return {
            ua.CancelRequest: Session.cancel,
            ua.BrowseRequest: browsing.browse,
            ua.BrowseNextRequest: browsing.browse_next,
            ua.TranslateBrowsePathsToNodeIdsRequest: browsing.translate,
            ua.RegisterNodesRequest: register_nodes,
            ua.UnregisterNodesRequest: unregister_nodes,
            ua.ReadRequest: self._reading.read,
            ua.HistoryReadRequest: HistoryService(self._space, self._history_source()).read,
            ua.WriteRequest: writing.write,
            ua.CallRequest: Methods(writing, self._methods()).call,
            ua.CreateSubscriptionRequest: subscribing.create,
            ua.ModifySubscriptionRequest: subscribing.modify,
            ua.SetPublishingModeRequest: subscribing.set_publishing_mode,
            ua.RepublishRequest: subscribing.republish,
            ua.TransferSubscriptionsRequest: subscribing.transfer,
            ua.DeleteSubscriptionsRequest: subscribing.delete,
            ua.CreateMonitoredItemsRequest: subscribing.create_items,
            ua.ModifyMonitoredItemsRequest: subscribing.modify_items,
            ua.SetMonitoringModeRequest: subscribing.set_monitoring_mode,
            ua.SetTriggeringRequest: subscribing.set_triggering,
            ua.DeleteMonitoredItemsRequest: subscribing.delete_items,
        }

    def _history_source(self) -> Source:
        if not self._hub.history:
            return self._history
        from bridge.outputs.opcua.stored_history import StoredHistory  # only a site that uses it loads it

        return StoredHistory(self._hub.history, self._space.types)

    def _methods(self) -> dict[ua.NodeId, Method]:
        subscribing, number = self._subscribing, ua.VariantType.UInt32
        methods = {
            Ids.Server_GetMonitoredItems: Method(Ids.Server, (number,), subscribing.monitored_items),
            Ids.Server_ResendData: Method(Ids.Server, (number,), subscribing.resend_data),
            **Conditions(self._hub, subscribing).methods(),
        }
        return {ua.NodeId(identifier): method for identifier, method in methods.items()}

    def _fetch_on_demand(self, monitored: Iterable[ua.ReadValueId]) -> None:
        if tags := self._reading.on_demand(monitored, max_age=UPKEEP_SECONDS):
            self._server.spawn(self._reading.refresh(tags))

    async def _keep_tidy(self) -> None:
        on_demand = OnDemand()
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            self._server.close_idle()
            self._feed.sample_clocked()
            if tags := on_demand.due(self._feed.monitored_on_demand()):
                self._server.spawn(self._reading.refresh(tags))

    async def _watch_trust(self) -> None:
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            await self._sessions.end_distrusted()

    async def _watch_certificate(self) -> None:
        while True:
            if problem := self._identity.problem(self._settings):
                log.warning("OPC UA: %s", problem)
            await asyncio.sleep(REMINDER_SECONDS)

    async def stop(self) -> None:
        if not self._running:
            return
        self._running = False
        await self._say_farewell()
        await self._server.stop()
        for session in list(self._sessions.by_token.values()):
            self._sessions.end(session)
        for session in set(self._subscribing.owners.values()):
            self._subscribing.delete_all(session)

    async def _say_farewell(self) -> None:
        """Subscribers hear that the tags are out of service without waiting for their publishing interval."""
        connected = (each for each in self._sessions.by_token.values() if each.is_connected)
        waiting = [each for session in connected for each in session.subscriptions.values() if each.has_news]
        for subscription in waiting:
            subscription.fall_due()
        deadline = clock.monotonic() + FAREWELL_SECONDS
        while waiting and clock.monotonic() < deadline:
            waiting = [each for each in waiting if each.has_news]
            await asyncio.sleep(FAREWELL_SECONDS / 6)

    def publish(self, batch: Batch) -> None:
        if self._running:
            self._feed.publish(batch)

    def show_alarm(self, alarm: Alarm) -> None:
        if self._running:
            self._feed.raise_event(alarm.tag.device.name, lambda: present_event(alarm))

    async def update_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        self._space.update(removed, added)
        self._history.update(removed, added)
        self._feed.update_events(removed, added)
        self._feed.reattach({device.name for device in (*removed, *added)})

    def status(self) -> OutputStatus:
        settings = self._settings
        if not self._running:
            return OutputStatus(f"opc.tcp://{settings.advertised or settings.listen}", "not running")
        sessions = self._sessions.by_token.values()
        return OutputStatus(
            f"opc.tcp://{settings.advertised or settings.listen._replace(port=self._server.port)}",
            self._identity.problem(settings)
            or next(filter(None, (each.problem for each in self._reverse)), None),
            [
                f"{each.who} ({each.client}, {each.channel.security})"
                for each in sessions
                if each.is_connected
            ],
            {
                "connections": len(self._server.channels),
                "sessions": len(sessions),
                "subscriptions": len(self._subscribing.owners),
                "monitored_items": len(self._feed.items),
                "refused_clients_total": self._server.refusals,
            },
        )
