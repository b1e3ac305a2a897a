"""Logging in, TLS, brokers that are missing or odd, and the demo's broker."""

import asyncio
import datetime
import ipaddress
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from bridge.model.errors import StartError
from bridge.outputs.mqtt import output
from tests.outputs.mqtt.rig import PRESSURE, ROOT, STATUS, ScriptedBroker, rigged
from tests.support.mosquitto import Mosquitto
from tests.support.tools import program
from tests.support.waiting import free_port, until


def certify(folder, name, issuer=None, address="127.0.0.1", password=None):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = issuer or (subject, key)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(issuer_name, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))]), False)
        .sign(issuer_key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    lock = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))
    return subject, key


def tls_broker(folder, address="127.0.0.1"):
    """mosquitto with a second listener, which wants a client's certificate; and the settings for it."""
    authority, port = certify(folder, "ca"), free_port()
    certify(folder, "stranger")
    certify(folder, "broker", authority, address)
    certify(folder, "bridge", authority, password=b"hunter2")
    config = (
        f"allow_anonymous true\nlistener {port} 127.0.0.1\nrequire_certificate true\n"
        f"cafile {folder}/ca.crt\ncertfile {folder}/broker.crt\nkeyfile {folder}/broker.key"
    )
    own = {"certificate": folder / "bridge.crt", "key": folder / "bridge.key", "key_password": "hunter2"}
    return Mosquitto(folder, config), f"mqtts://127.0.0.1:{port}", {"ca": folder / "ca.crt", **own}


async def test_a_missing_broker_is_reported_once_and_tried_until_it_comes(bare, monkeypatch, caplog):
    attempts, connect = [], output.Connection
    monkeypatch.setattr(output, "Connection", lambda *given: attempts.append(1) or connect(*given))
    broker = Mosquitto(bare.folder)
    await bare.start(url=broker.url, connect=False)
    await until(lambda: len(attempts) > 4)
    assert bare.problem == f"no connection to {broker.url}: Connection refused"
    async with broker:
        await bare.connected()
        assert not bare.problem
        assert [each.levelname for each in caplog.records] == ["WARNING", "INFO"]


@pytest.mark.parametrize("version", ["3.1.1", "5"])
async def test_user_and_password_are_sent_and_never_shown(bare, version, caplog):
    file = bare.folder / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", file, "ann", "p@ss wörd"], check=True)
    async with Mosquitto(bare.folder, f"password_file {file}") as broker:
        await bare.start(url=broker.url, version=version, username="ann", password="hunter2", connect=False)
        await until(lambda: "Not authorized; check `username` and `password`" in bare.problem)
        shown = repr(bare.output.status())
        await bare.stop()
        await bare.start(url=broker.url.replace("//", "//ann:p%40ss%20w%C3%B6rd@"), version=version)
        shown += repr(bare.output.status()) + caplog.text
        assert not any(secret in shown for secret in ("hunter2", "p@ss", "p%40ss"))


async def test_values_and_writes_pass_over_tls_with_a_client_certificate(tmp_path):
    broker, url, tls = tls_broker(tmp_path)
    async with rigged(tmp_path, broker) as rig:
        await rig.start(url=url, tls=tls, accept_writes=True)
        rig.set(5.0)
        rig.send(f"{ROOT}/baro/config.damping/set", "2")
        await until(lambda: rig.seen.last(f"{ROOT}/baro/config.damping/result").get("ok"))
        await rig.stop()
        await until(lambda: rig.raw(STATUS) == [b"online", b"offline"])
        assert rig.values(PRESSURE) == [None, 5, None]


@pytest.mark.parametrize("fault", ["other authority", "system authorities", "other host"])
async def test_a_broker_is_verified_unless_that_is_turned_off(bare, fault):
    broker, url, tls = tls_broker(bare.folder, "127.0.0.9" if fault == "other host" else "127.0.0.1")
    tls["ca"] = {"other authority": bare.folder / "stranger.crt", "other host": tls["ca"]}.get(fault)
    async with broker:
        await bare.start(url=url, tls=tls, connect=False)
        await until(lambda: "its certificate is not trusted" in bare.problem)
        await bare.stop()
        await bare.start(url=url, tls=tls | {"verify": False})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ca": "absent.crt"}, "absent.crt: No such file"),
        ({"ca": __file__}, "holds no certificate"),
        ({"key": "absent.key"}, "absent.key: No such file"),
        ({"key_password": "wrong"}, "key_password"),
        ({"key_password": None}, "key_password"),
    ],
)
async def test_a_tls_file_that_cannot_be_used_stops_the_start(bare, change, words):
    _, url, tls = tls_broker(bare.folder)
    with pytest.raises(StartError, match=words):
        await bare.start(url=url, tls=tls | change)


@pytest.mark.parametrize(
    ("connack", "words"),
    [
        (b"", "no answer within 0.5 s"),
        (b"HTTP/1.1 400 Bad Request\r\n" * 9, "not MQTT"),
        (b"\x20\x02\x00\x01", "`version`"),
        (b"\x20\x02\x00\x02", "`client_id`"),
    ],
)
async def test_a_peer_that_will_not_talk_is_named_as_such(bare, connack, words):
    async with ScriptedBroker(connack) as broker:
        await bare.start(url=broker.url, timeout="500ms", connect=False)
        await until(lambda: words in bare.problem, what=lambda: bare.problem)


async def test_the_limits_of_an_mqtt_5_broker_are_kept(bare):
    # Maximum QoS 0, no retaining, and a keep-alive of 1 s.
    async with ScriptedBroker(b"\x20\x0a\x00\x00\x07\x24\x00\x25\x00\x13\x00\x01") as broker:
        await bare.start(url=broker.url, version="5", keepalive="1h")
        await until(lambda: broker.packets.count((0xC0, b"")) >= 3)
        assert {first_byte for first_byte, _ in broker.packets if first_byte & 0xF0 == 0x30} == {0x30}


async def test_two_bridges_with_one_client_id_say_so_and_do_not_fill_the_log(rig, caplog):
    await rig.start()
    first = rig.output
    (rig.folder / "second").mkdir()
    rig.folder /= "second"
    await rig.start(connect=False)
    await until(lambda: rig.figure("connects_total") > 4)
    await first.stop()
    assert "does another client have this `client_id`?" in caplog.text
    assert caplog.text.count("no connection") <= 4


@pytest.mark.filterwarnings("ignore")
async def test_the_broker_of_the_demo_works(tmp_path):
    amqtt = pytest.importorskip("amqtt.broker", reason="needs amqtt")

    class Amqtt:
        port = free_port()

        async def __aenter__(self):
            listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}}
            plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
            self.broker = amqtt.Broker({"listeners": listeners, "plugins": plugins})
            await self.broker.start()
            return self

        async def __aexit__(self, *_):
            await asyncio.wait_for(self.broker.shutdown(), 20)

    damping = f"{ROOT}/baro/config.damping"
    async with rigged(tmp_path, Amqtt()) as rig:
        rig.send(f"{damping}/set", "1", retain=True)
        await until(lambda: rig.raw(f"{damping}/set"))
        await rig.start(accept_writes=True)
        await until(lambda: rig.hub.attempts)
        rig.send(f"{damping}/set", "2")
        await until(lambda: rig.seen.last(f"{damping}/result").get("ok"))
        assert [value for *_, value, caller in rig.hub.attempts if not caller.refusal] == [2]
        await rig.cut()
        rig.set(5.0)
        rig.link.mend()
        await until(lambda: rig.values(f"{PRESSURE}/backlog") == [5])
        await rig.stop()
        await until(lambda: rig.seen.last(PRESSURE)["reason"] == "out_of_service")
        await until(lambda: rig.raw(STATUS)[-1] == b"offline")


def test_the_settings_import_no_client_and_the_json_layouts_no_protobuf():
    script = (
        "import sys, bridge.config.outputs.mqtt; assert 'paho' not in sys.modules;"
        "import bridge.outputs.mqtt.output; assert 'google.protobuf' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
