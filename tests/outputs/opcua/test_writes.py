"""What reaches the hub, and what the client is told."""

import asyncio

import pytest
from asyncua import ua

from bridge.model.writes import Caller, Outcome, WriteResult
from tests.outputs.opcua.rig import Watch, ask, node_id
from tests.support.waiting import until

Type = ua.VariantType
OLGA = Caller("opcua", "olga@127.0.0.1")


def writing(name, value, status=0, attribute=ua.AttributeIds.Value, index_range=None):
    target = node_id(name) if isinstance(name, str) else ua.NodeId(name)
    return ua.WriteValue(target, attribute, index_range, ua.DataValue(value, ua.StatusCode(status)))


async def write(client, *arguments, **options):
    return (await ask(client, "Write", NodesToWrite=[writing(*arguments, **options)])).Results[0].name


async def call(client, method, *arguments, owner="dp"):
    asked = ua.CallMethodRequest(node_id(owner), node_id(method), list(map(ua.Variant, arguments)))
    return (await ask(client, "Call", MethodsToCall=[asked])).Results[0]


async def test_an_operator_is_told_the_real_result(rig):
    client = await rig.connect("olga")
    told = {}
    for outcome in Outcome:
        rig.hub.result = WriteResult(outcome)
        told[outcome.value] = await write(client, "dp.config.damping", 2.5)
    assert told == {
        "done": "Good",
        "unchanged": "Good",
        "adjusted": "GoodClamped",
        "not_found": "BadNodeIdUnknown",
        "read_only": "BadNotWritable",
        "denied": "BadNotWritable",
        "wrong_type": "BadTypeMismatch",
        "out_of_range": "BadOutOfRange",
        "offline": "BadNoCommunication",
        "busy": "BadResourceUnavailable",
        "rejected": "BadRequestNotAllowed",
        "unknown": "BadTimeout",
    }
    assert set(rig.hub.attempts) == {("dp", "config.damping", 2.5, OLGA)}


async def test_a_narrower_type_of_the_same_kind_will_do(rig):
    client = await rig.connect("olga")
    assert await write(client, "dp.config.damping", ua.Variant(0.1, Type.Float)) == "Good"
    assert await write(client, "dp.config.mode", ua.Variant(5, Type.Int16)) == "Good"
    assert [each[2] for each in rig.hub.attempts] == [0.1, 5]


@pytest.mark.parametrize("user", [None, "vic"])
async def test_only_an_operator_writes_or_calls_and_each_session_is_told_so(rig, user):
    client, operator = await rig.connect(user), await rig.connect("olga")
    assert await write(client, "dp.config.damping", 2.5) == "BadUserAccessDenied"
    assert (await call(client, "dp.span", 1.0)).StatusCode.name == "BadUserAccessDenied"
    assert [(each[1], each[3].who) for each in rig.hub.attempts] == [
        (name, f"{user or 'anonymous'}@127.0.0.1") for name in ("config.damping", "span")
    ]
    assert all("role: operator" in each[3].refusal for each in rig.hub.attempts)
    asked = [
        ua.ReadValueId(node_id(name), ua.AttributeIds[attribute])
        for name, attribute in [
            ("dp.config.damping", "AccessLevel"),
            ("dp.config.damping", "UserAccessLevel"),
            ("dp.online", "UserAccessLevel"),
            ("dp.span", "Executable"),
            ("dp.span", "UserExecutable"),
            ("dp.zero", "UserExecutable"),
        ]
    ]
    for session, expected in (
        (client, [3, 1, 1, True, False, False]),
        (operator, [3, 3, 1, True, True, False]),
    ):
        assert [
            each.Value.Value for each in (await ask(session, "Read", NodesToRead=asked)).Results
        ] == expected


async def test_what_the_output_refuses_reaches_the_hub_as_refused(rig):
    client = await rig.connect("olga")
    cases = [
        (writing("dp.config.damping", "2.5"), "BadTypeMismatch"),
        (writing("dp.config.damping", 2), "BadTypeMismatch"),
        (writing("dp.config.damping", [2.5]), "BadTypeMismatch"),
        (writing("dp.config.damping", None), "BadTypeMismatch"),
        (writing("dp.config.mode", True), "BadTypeMismatch"),
        (writing("dp.config.damping", 2.5, status=ua.StatusCodes.Uncertain), "BadWriteNotSupported"),
        (writing("dp.config.damping", 2.5, index_range="0"), "BadWriteNotSupported"),
        (writing("dp.config.damping", 2.5, attribute=ua.AttributeIds.AccessLevel), "BadNotWritable"),
        (writing("dp.pressure.EURange", ua.Range(0, 1)), "BadNotWritable"),
        (writing(ua.ObjectIds.Server_NamespaceArray, ["x"]), "BadNotWritable"),
        (writing("dp.nothing", 2.5), "BadNodeIdUnknown"),
    ]
    done = await ask(client, "Write", NodesToWrite=[each for each, _ in cases])
    assert [each.name for each in done.Results] == [status for _, status in cases]
    assert [bool(each[3].refusal) for each in rig.hub.attempts] == [True] * len(cases)
    assert [each[2] for each in rig.hub.attempts[:4]] == ["2.5", 2, "<Double array>", "<Null>"]


async def test_nobody_adds_or_deletes_nodes_or_registers_a_server(rig):
    client = await rig.connect("olga")
    for service in (
        "AddNodes",
        "DeleteNodes",
        "AddReferences",
        "DeleteReferences",
        "HistoryUpdate",
        "RegisterServer",
    ):
        with pytest.raises(ua.uaerrors.BadServiceUnsupported):
            await ask(client, service)


async def test_a_method_has_typed_arguments_and_results(rig):
    client = await rig.connect("olga")
    declared = await client.get_node("ns=2;s=dp.span.InputArguments").read_value()
    assert [(each.Name, each.DataType.Identifier, each.Description.Text) for each in declared] == [
        ("pressure", 11, "unit: kPa"),
        ("tries", 8, "default: 3"),
    ]
    rig.hub.result = WriteResult(Outcome.DONE, results={"gain": 1.25})
    assert await client.get_node("ns=2;s=dp").call_method("2:span", 100.0, 2) == 1.25
    assert (await call(client, "dp.span", 50.0, None)).StatusCode.is_good()
    assert rig.hub.attempts == [
        ("dp", "span", {"pressure": 100.0, "tries": 2}, OLGA),
        ("dp", "span", {"pressure": 50.0}, OLGA),
    ]
    rig.hub.result = WriteResult(Outcome.DENIED)
    assert (await call(client, "dp.zero")).StatusCode.name == "BadNotExecutable"


async def test_a_wrong_call_reaches_the_hub_as_refused(rig):
    client = await rig.connect("olga")
    done = [
        await call(client, "dp.span", 1.0, "two"),
        await call(client, "dp.span"),
        await call(client, "dp.span", 1.0, 2, 3),
        await call(client, "dp.pressure"),
        await call(client, "dp.span", 1.0, owner="dp.config"),
    ]
    assert [each.StatusCode.name for each in done] == [
        "BadInvalidArgument",
        "BadArgumentsMissing",
        "BadTooManyArguments",
        "BadMethodInvalid",
        "BadMethodInvalid",
    ]
    assert [each.name for each in done[0].InputArgumentResults] == ["Good", "BadTypeMismatch"]
    assert [bool(each[3].refusal) for each in rig.hub.attempts] == [True] * len(done)


async def test_slow_writes_keep_their_order_hold_nothing_up_and_outlive_their_client(rig):
    begun, ended, release = [], [], asyncio.Event()

    async def slow(_, __, value, ___):
        begun.append(value)
        await release.wait()
        ended.append(value)
        return WriteResult(Outcome.DONE)

    rig.hub.write = slow
    client = await rig.connect("olga")
    watch = await Watch.of(client, "dp.pressure")
    requests = [[writing("dp.config.damping", value) for value in pair] for pair in ((1.0, 2.0), (3.0, 4.0))]
    pending = asyncio.gather(
        *(ask(client, "Write", NodesToWrite=each) for each in requests), return_exceptions=True
    )
    await until(lambda: len(begun) == 4)
    rig.set({"pressure": 7.0})
    assert (await watch.values())[-1] == (7, 0)
    client.disconnect_socket()
    await until(lambda: rig.figures["connections"] == 0)
    release.set()
    await until(lambda: len(ended) == 4)
    assert begun == ended == [1, 2, 3, 4]
    pending.cancel()
