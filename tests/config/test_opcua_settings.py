import pytest
from pydantic import ValidationError

from bridge.config.outputs.opcua import OpcuaSettings


@pytest.mark.parametrize(
    ("section", "insecure"),
    [
        ({}, True),
        ({"listen": "[::1]:4840"}, True),
        ({"allow_insecure": "false"}, False),
        ({"listen": "0.0.0.0:4840"}, False),
        ({"listen": "gateway:4840"}, False),
        ({"listen": "0.0.0.0:4840", "allow_insecure": "true"}, True),
    ],
)
def test_only_loopback_is_open_by_default(section, insecure):
    assert OpcuaSettings(**section).serves_insecure is insecure


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"certificate": __file__}, "go together"),
        ({"certificate": "missing.pem", "private_key": __file__}, "cannot use missing.pem"),
        ({"allow_anonymous": "false"}, "nobody could log in"),
        ({"advertise": "opc.tcp://gateway"}, "is not a host"),
        ({"advertise": "gateway:70000"}, "is not a host"),
        ({"advertise": "0.0.0.0"}, "no client can connect"),
        ({"users": {"olga": {"role": "admin"}}}, "'viewer' or 'operator'"),
    ],
)
def test_an_incomplete_section_is_an_error(section, cause):
    with pytest.raises(ValidationError, match=cause):
        OpcuaSettings(**section)


@pytest.mark.parametrize(("text", "address"), [("gw", "gw:4840"), ("[fd00::1]:14840", "[fd00::1]:14840")])
def test_the_advertised_port_is_the_listening_one_unless_given(text, address):
    assert str(OpcuaSettings(advertise=text).advertised) == address
