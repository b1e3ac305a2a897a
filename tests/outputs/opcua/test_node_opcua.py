"""A client that shares no code with the server."""

from tests.outputs.opcua.rig import node_script

COMMON = {
    "NodeId": "NodeId",
    "NodeClass": "Int32",
    "BrowseName": "QualifiedName",
    "DisplayName": "LocalizedText",
}
OF_VARIABLES = {
    "DataType": "NodeId",
    "ValueRank": "Int32",
    "AccessLevel": "Byte",
    "UserAccessLevel": "Byte",
    "Historizing": "Boolean",
}


async def test_every_attribute_of_every_node_reads_before_the_first_poll(rig, tmp_path):
    rig.set({"online": False})
    found = await node_script(
        "opcua_crawl.js", rig.url, tmp_path, "ns=0;i=85", "ns=2;s=dp.pressure", "ns=2;s=dp.online"
    )
    nodes = found["nodes"]
    assert {
        f"ns=2;s=dp.{name}" for name in (*rig.hub.devices["dp"].tags, "span", "span.InputArguments")
    } < set(nodes)
    for name, attributes in nodes.items():
        required = COMMON | (OF_VARIABLES if "AccessLevel" in attributes else {})
        assert {key: attributes[key] for key in required} == {
            key: ["Good", kind] for key, kind in required.items()
        }
        for key, (status, _) in attributes.items():
            assert status == "Good" or (name[:4], key, status) == (
                "ns=2",
                "Value",
                "BadWaitingForInitialData",
            )
    values = {name: each["Value"] for name, each in nodes.items() if "Value" in each}
    assert values["ns=0;i=11193"] == ["Good", "Boolean"]  # AccessHistoryDataCapability
    assert [name for name, value in values.items() if value == ["Good", "Null"]] == []
    assert found["notified"] == {
        "ns=2;s=dp.pressure": ["BadWaitingForInitialData", None],
        "ns=2;s=dp.online": ["Good", False],
    }
