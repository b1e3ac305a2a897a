"""Browsing and reading."""

import asyncio
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from bridge.model.errors import StartError
from bridge.model.quality import Quality
from bridge.model.tags import TagSpec
from bridge.model.units import unit
from bridge.outputs.opcua import limits, slicing
from bridge.outputs.opcua.node_set import node_set
from bridge.outputs.opcua.standard_nodes import standard
from tests.outputs.opcua.rig import BOTH, FLOAT, INT, Rig, Watch, ask, device, node_id, shown
from tests.support.clients import QUALITIES
from tests.support.hub import make_device
from tests.support.waiting import until

Codes = ua.StatusCodes


async def children(node):
    return [each.BrowseName.Name for each in await node.get_children_descriptions()]


async def read(client, name, attribute=ua.AttributeIds.Value, index_range=None, **options):
    target = ua.ReadValueId(
        node_id(name) if isinstance(name, str) else ua.NodeId(name), attribute, index_range
    )
    return (
        await ask(client, "Read", NodesToRead=[target], **{"TimestampsToReturn": BOTH} | options)
    ).Results[0]


async def test_tags_are_found_by_device_and_by_the_dots_of_their_names(client):
    assert (await client.get_namespace_array())[2] == "urn:tagbridge:tags"
    assert await children(client.nodes.objects) == ["Server", "dp"]
    count = await client.nodes.objects.get_child(["2:dp", "2:diag", "2:loop", "2:count"])
    assert count.nodeid.to_string() == "ns=2;s=dp.diag.loop.count"
    path = ["0:Root", "0:Objects", "2:dp", "2:diag", "2:loop", "2:count"]
    assert await count.get_path(as_string=True) == path
    with pytest.raises(ua.uaerrors.BadNoMatch):
        await client.nodes.objects.get_child(["2:dp", "2:nothing"])


async def test_every_quality_has_the_status_of_the_design(rig, client):
    assert (await read(client, "dp.pressure")).StatusCode.name == "BadWaitingForInitialData"
    for quality in Quality:
        rig.set({"pressure": 1.5}, quality=quality)
        found = await read(client, "dp.pressure")
        assert found.StatusCode.name == QUALITIES[quality.reason][1]
        assert found.Value.Value == (None if quality.is_bad else 1.5)
        arrived = rig.hub.devices["dp"].tags["pressure"].timestamp
        assert found.SourceTimestamp.timestamp() == pytest.approx(arrived, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("pressure", -0.1, "Double"),
        ("online", True, "Boolean"),
        ("comm.polls", -(2**63), "Int64"),
        ("info.serial_number", "Ünï 001", "String"),
    ],
)
async def test_a_notification_is_what_a_read_gives(rig, client, name, value, kind):
    rig.set({name: value}, quality=Quality.STALE)
    for stamps in list(ua.TimestampsToReturn)[:4]:
        watch = await Watch.of(client, f"dp.{name}", stamps=stamps)
        [notified] = await watch.notifications()
        found = await read(client, f"dp.{name}", TimestampsToReturn=stamps)
        assert notified.Value.Value == found.Value == ua.Variant(value, ua.VariantType[kind])
        assert notified.Value.StatusCode == found.StatusCode
        for field in ("SourceTimestamp", "ServerTimestamp"):
            one, other = getattr(notified.Value, field), getattr(found, field)
            assert one is other is None or abs((one - other).total_seconds()) < 1e-5
        await ask(client, "DeleteSubscriptions", SubscriptionIds=[watch.id])
    assert (await client.get_node(node_id(f"dp.{name}")).read_data_type_as_variant_type()).name == kind


async def test_a_number_with_a_unit_is_an_analog_item(client):
    pressure = client.get_node("ns=2;s=dp.pressure")
    assert await pressure.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
    units = await (await pressure.get_child("0:EngineeringUnits")).read_value()
    assert (units.DisplayName.Text, units.UnitId) == ("kPa", 4935745)
    assert units.NamespaceUri == "http://www.opcfoundation.org/UA/units/un/cefact"
    assert await (await pressure.get_child("0:EURange")).read_value() == ua.Range(0, 200)


async def test_a_unit_and_range_from_the_instrument_appear_when_known(rig, client):
    pv = client.get_node("ns=2;s=dp.pv")
    assert await children(pv) == ["EngineeringUnits"]
    assert (await read(client, "dp.pv.EngineeringUnits")).StatusCode.name == "BadWaitingForInitialData"
    assert await pv.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogUnitType)
    tag = rig.hub.devices["dp"].tags["pv"]
    tag.unit, tag.range = unit("inH2O@68F"), (-1.0, 1.0)
    assert await children(pv) == ["EngineeringUnits", "EURange"]
    assert await pv.get_referenced_nodes(ua.ObjectIds.HasTypeDefinition) == [
        client.get_node(ua.ObjectIds.AnalogItemType)
    ]
    assert (await read(client, "dp.pv.EngineeringUnits")).Value.Value.UnitId == -1


@pytest.mark.parametrize(
    ("facts", "narrow"),
    [
        ({"integer_limits": (-(2**31), 2**31 - 1)}, True),
        ({"integer_limits": (0, 2**32 - 1)}, False),
        ({"integer_limits": (0, 2**32 - 1), "names": {7: "seven"}}, False),
        ({"names": {7: "seven"}}, True),
        ({"range": (0, 10)}, False),
        ({}, False),
    ],
)
@pytest.mark.parametrize("integers", ["int32", "int64"])
async def test_int32_goes_by_what_the_source_can_hold(tmp_path, integers, facts, narrow):
    kind = ua.VariantType.Int32 if narrow and integers == "int32" else ua.VariantType.Int64
    async with Rig(tmp_path, device(tags=[TagSpec("n", INT, live=True, **facts)]), integers=integers) as rig:
        client = await rig.connect()
        rig.set({"n": 7})
        node = client.get_node(node_id("dp.n"))
        [notified] = await (await Watch.of(client, "dp.n")).notifications()
        [stored] = await node.read_raw_history()
        found = (notified.Value, stored, await read(client, "dp.n"))
        assert [each.Value for each in found] == [ua.Variant(7, kind)] * 3
        assert await node.read_data_type_as_variant_type() is kind


async def test_a_number_too_large_for_its_int32_is_bad_and_never_cut(tmp_path):
    tag = TagSpec("n", INT, live=True, names={1: "one"})
    async with Rig(tmp_path, device(tags=[tag]), integers="int32") as rig:
        client = await rig.connect()
        rig.set({"n": 1})
        watch = await Watch.of(client, "dp.n", where=ua.DataChangeFilter(ua.DataChangeTrigger.Status))
        rig.set({"n": 2**32 + 1})
        too_large = (None, Codes.BadOutOfRange)
        assert await watch.values() == [(1, 0), too_large]
        assert shown(await read(client, "dp.n")) == too_large
        assert too_large in map(shown, await client.get_node(node_id("dp.n")).read_raw_history())


async def test_named_values(rig, client):
    mode = client.get_node("ns=2;s=dp.config.mode")
    names = await (await mode.get_child("0:EnumValues")).read_value()
    assert [(each.Value, each.DisplayName.Text) for each in names] == [(1, "slow"), (5, "fast")]
    watch = await Watch.of(client, "dp.config.mode.ValueAsText")
    rig.set({"config.mode": 5})
    assert (await watch.values())[-1] == (ua.LocalizedText("fast"), 0)
    assert await mode.read_value() == 5


async def test_a_diagnostic_counter_that_is_not_kept_is_not_good(client):
    counter = ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary_CurrentSessionCount
    with pytest.raises(ua.uaerrors.BadNotReadable):
        await client.get_node(counter).read_value()


async def test_an_action_may_share_its_name_with_a_group_of_tags(tmp_path):
    async with Rig(tmp_path, device(tags=[TagSpec("zero.offset", FLOAT)])) as rig:
        client = await rig.connect()
        assert await client.get_node("ns=2;s=dp.zero").read_node_class() == ua.NodeClass.Method
        offset = await client.nodes.objects.get_child(["2:dp", "2:zero", "2:offset"])
        assert offset.nodeid == node_id("dp.zero.offset")


async def test_an_on_demand_tag_is_read_from_the_instrument(rig, client):
    async def refresh(name, tags):
        rig.hub.refreshed.append((name, tags))
        rig.set({"diag.loop.count": len(rig.hub.refreshed)})

    rig.hub.refresh = refresh
    await read(client, "dp.pressure")
    await read(client, "dp.diag.loop.count", ua.AttributeIds.DataType)
    assert [shown(await read(client, "dp.diag.loop.count")) for _ in range(2)] == [(1, 0), (2, 0)]
    assert shown(await read(client, "dp.diag.loop.count", MaxAge=600_000)) == (2, 0)
    assert rig.hub.refreshed == [("dp", ["diag.loop.count"])] * 2


async def test_monitoring_an_on_demand_tag_reads_it_once(rig, client):
    await Watch.of(client, "dp.diag.loop.count", "dp.pressure")
    assert await until(lambda: rig.hub.refreshed) == [("dp", ["diag.loop.count"])]


async def test_each_wrong_read_has_its_own_status(rig, client):
    rig.set({"info.serial_number": "ABCDEF"})
    assert shown(await read(client, "dp.info.serial_number", index_range="1:3")) == ("BCD", 0)
    wrong = {
        Codes.BadNodeIdUnknown: read(client, "dp.nothing"),
        Codes.BadAttributeIdInvalid: read(client, "dp"),
        Codes.BadIndexRangeInvalid: read(client, "dp.info.serial_number", index_range="3:1"),
        Codes.BadIndexRangeNoData: read(client, "dp.info.serial_number", index_range="9"),
    }
    assert [each.StatusCode.value for each in await asyncio.gather(*wrong.values())] == list(wrong)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await ask(client, "Browse", NodesToBrowse=[ua.BrowseDescription()] * (limits.BROWSES + 1))


async def test_500_devices_are_browsed_in_pages(tmp_path):
    tags = [TagSpec(f"v{number}", FLOAT, live=True) for number in range(30)]
    async with Rig(tmp_path, *(make_device(f"d{number}", *tags) for number in range(500))) as rig:
        client = await rig.connect()
        below = ua.BrowseDescription(ua.NodeId(85), ua.BrowseDirection.Forward, ua.NodeId(33), True)
        [page] = (
            await ask(client, "Browse", NodesToBrowse=[below], RequestedMaxReferencesPerNode=200)
        ).Results
        pages = [page]
        while page.ContinuationPoint:
            [page] = (
                await ask(
                    client,
                    "BrowseNext",
                    ReleaseContinuationPoints=False,
                    ContinuationPoints=[page.ContinuationPoint],
                )
            ).Results
            pages.append(page)
        assert [len(each.References) for each in pages] == [200, 200, 101]
        assert pages[-1].References[-1].NodeId == node_id("d499")
        [wrong] = (
            await ask(client, "BrowseNext", ReleaseContinuationPoints=False, ContinuationPoints=[b"junk"])
        ).Results
        assert wrong.StatusCode.name == "BadContinuationPointInvalid"


async def test_the_server_object_states_the_limits(tmp_path):
    async with Rig(tmp_path, max_sessions=7) as rig:
        client = await rig.connect()
        assert shown(await read(client, ua.ObjectIds.Server_ServerCapabilities_MaxSessions)) == (7, 0)
        status = (await read(client, ua.ObjectIds.Server_ServerStatus)).Value.Value
        assert (status.State, status.BuildInfo.ProductName) == (ua.ServerState.Running, "tagbridge")


async def test_a_port_in_use_is_a_clear_error(rig, tmp_path):
    with pytest.raises(StartError, match=rf"cannot listen on 127\.0\.0\.1:{rig.port}.*change `listen`"):
        await Rig(tmp_path, listen=f"127.0.0.1:{rig.port}").__aenter__()


async def test_status_lists_the_clients(rig):
    await rig.connect("vic", by=rig.trusted())
    [line] = rig.output.status().clients
    assert line == "vic@127.0.0.1 (Pure Python Async Client, Basic256Sha256 SignAndEncrypt)"


async def test_a_large_request_leaves_the_loop_free_between_its_operations(rig, client, monkeypatch):
    monkeypatch.setattr(slicing, "_TURN_SECONDS", -1)
    asked = [ua.ReadValueId(node_id("dp.comm.polls"), ua.AttributeIds.Value)] * 995
    reading = asyncio.create_task(ask(client, "Read", NodesToRead=[*asked, ua.ReadValueId()]))
    polls = 0
    while not reading.done():
        rig.set({"comm.polls": (polls := polls + 1)})
        await asyncio.sleep(0)
    *found, last = reading.result().Results
    assert (len(found), len({each.Value.Value for each in found})) == (995, 100)
    assert last.StatusCode.name == "BadNodeIdUnknown"

    watch = await Watch.of(client, *["dp.comm.polls"] * 95)
    assert await watch.values() == [(polls, 0)] * 95


def test_the_standard_types_are_described_as_the_standard_has_them():
    def described(name, attribute):
        return standard(getattr(ua.ObjectIds, name)).read(ua.AttributeIds[attribute], False).value.Value

    abstract = ("HasChild", "BaseVariableType", "BaseEventType", "Number")
    concrete = ("Organizes", "AnalogItemType", "PropertyType", "FolderType", "Double", "Range")
    assert all(described(name, "IsAbstract") for name in abstract)
    assert [name for name in concrete if described(name, "IsAbstract")] == []
    assert [described(name, "Symmetric") for name in ("References", "HasComponent")] == [True, False]
    for node in map(standard, node_set()):
        if node.node_class is ua.NodeClass.Variable:
            assert variant_to_binary(node.read(ua.AttributeIds.Value, False).value)


def test_asyncuas_node_set_still_needs_its_types_corrected():
    assert ua.ReferenceTypeAttributes().IsAbstract and ua.VariableTypeAttributes().IsAbstract


def test_the_packed_node_set_is_the_whole_of_asyncuas():
    from asyncua.server.standard_address_space import standard_address_space_services as whole

    items = []
    whole.create_standard_address_space_Services(SimpleNamespace(add_nodes=items.extend, add_references=len))
    assert list(node_set()) == sorted(each.RequestedNewNodeId.Identifier for each in items)
    for item in items[::20]:
        node = standard(item.RequestedNewNodeId.Identifier)
        assert (node.name, node.node_class) == (item.BrowseName, item.NodeClass)
        assert node.attributes.DisplayName == item.NodeAttributes.DisplayName
