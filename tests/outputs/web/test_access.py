import asyncio
import base64
import datetime
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from bridge.config import users
from bridge.config.outputs.web import WebSettings
from bridge.model.errors import StartError
from bridge.outputs.web import open_connections, output
from bridge.outputs.web.access import basic_credentials, host_is_ours
from tests.outputs.web.rig import Rig

PATHS = ["", "static/main.js", "api/v1/status", "api/v1/devices/pt", "metrics"]
USERS = {"ann": {"password_hash": users.hash_password("pä:ss")}}


def login(text):
    return {"Authorization": f"Basic {base64.b64encode(text.encode()).decode()}"}


async def test_on_loopback_another_host_name_is_refused():
    async with Rig(hosts=["Proxy.example"]) as rig:
        for host in ["localhost:8080", "127.0.0.1", "[::1]:80", "proxy.EXAMPLE"]:
            assert (await rig.get("", headers={"Host": host})).status == 200
        for host in [
            "other.example",
            "localhost.example",
            "127.0.0.1.example:80",
            "x@localhost",
            "192.0.2.1",
        ]:
            for path in PATHS:
                assert (await rig.get(path, headers={"Host": host})).status == 403


def test_off_loopback_host_names_are_checked_when_some_are_given():
    section = {"listen": "0.0.0.0:8080", "allow_insecure": True}
    assert host_is_ours("cabinet7:8080", WebSettings(**section))
    assert not host_is_ours("cabinet7:8080", WebSettings(**section, hosts=["cabinet8"]))


async def test_with_users_everything_but_healthz_needs_a_login(monkeypatch):
    monkeypatch.setattr(users, "FIRST_DELAY", 0.001)
    async with Rig(users=USERS) as rig:
        for path in PATHS:
            refused = await rig.get(path)
            assert (refused.status, refused.headers["WWW-Authenticate"][:5]) == (401, "Basic")
            assert (await rig.get(path, headers=login("ann:pä:ss"))).status == 200
        for wrong in ["ann:pass", "bob:pä:ss", "ann"]:
            assert (await rig.get("", headers=login(wrong))).status == 401
        assert (await rig.get("healthz")).status == 200


@given(st.text() | st.binary().map(lambda data: f"Basic {base64.b64encode(data).decode()}"))
def test_any_header_gives_a_verdict(header):
    assert host_is_ours(header, WebSettings()) in (True, False)
    assert basic_credentials(header) is None or header.lower().startswith("basic ")


async def test_nothing_can_be_changed_and_every_answer_has_the_policy():
    async with Rig() as rig:
        for path in PATHS:
            for method, status in {"GET": 200, "POST": 405, "PUT": 405, "DELETE": 405}.items():
                response = await rig.get(path, method)
                assert response.status == status
                policy = response.headers["Content-Security-Policy"]
                assert policy.startswith("default-src 'none'")
                assert "unsafe" not in policy
        assert rig.hub.attempts == rig.hub.refreshed == []


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"listen": "0.0.0.0:8080"}, "allow_insecure"),
        ({"listen": "cabinet7:8080"}, "allow_insecure"),
        ({"hosts": ["http://cabinet7"]}, "not a host"),
        ({"certificate": "a.pem"}, "both"),
        ({"certificate": __file__, "private_key": __file__}, "PEM certificate"),
    ],
)
def test_an_unsafe_or_wrong_section_is_an_error(section, message):
    with pytest.raises(ValidationError, match=message):
        WebSettings(**section)


def test_a_user_is_enough_off_loopback():
    assert WebSettings(listen="0.0.0.0:8080", users=USERS).users.keys() == {"ann"}


async def test_https(tmp_path):
    key = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=localhost"), datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, both = serialization.Encoding.PEM, tmp_path / "both.pem"
    both.write_bytes(
        certificate.sign(key, hashes.SHA256()).public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    async with Rig(certificate=both, private_key=both) as rig:
        assert rig.url.startswith("https://")
        trust = ssl.create_default_context(cafile=both)
        assert (await rig.get("", ssl=trust, server_hostname="localhost")).status == 200


async def is_dropped(reader):
    try:
        return await asyncio.wait_for(reader.read(), 20) == b""
    except ConnectionError:
        return True


async def test_held_connections_give_way_and_time_out(monkeypatch):
    monkeypatch.setattr(open_connections, "MAX_CONNECTIONS", 3)
    monkeypatch.setattr(output, "TICK", 0.02)
    async with Rig() as rig:
        held = [await asyncio.open_connection("127.0.0.1", rig.port) for _ in range(10)]
        assert (await rig.get("healthz")).status == 200
        assert sum(await asyncio.gather(*(is_dropped(reader) for reader, _ in held[:3]))) == 3
        monkeypatch.setattr(open_connections, "IDLE_TIMEOUT", 0.05)
        for reader, writer in held:
            assert await is_dropped(reader)
            writer.close()


async def test_what_is_not_http_is_refused_without_a_log(caplog):
    async with Rig() as rig:
        await rig.get("healthz")
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.port)
        writer.write(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert caplog.records == []


async def test_a_port_in_use_is_a_clear_error():
    async with Rig() as rig:
        with pytest.raises(StartError, match=f"127.0.0.1:{rig.port}: the port is in use"):
            await Rig(listen=f"127.0.0.1:{rig.port}").output.start()
