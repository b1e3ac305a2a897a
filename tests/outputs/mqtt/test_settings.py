import pytest
from pydantic import ValidationError

from bridge.config.outputs.mqtt import MqttSettings


@pytest.mark.parametrize(
    ("given", "topic"),
    [
        ({}, "tagbridge/plant/baro/pressure"),
        ({"layout": "device", "prefix": "a/b/"}, "a/b/baro"),
        ({"layout": "sparkplug"}, "spBv1.0/tagbridge/DDATA/plant/baro"),
        ({"layout": "sparkplug", "sparkplug": {"group": "g", "node": "n"}}, "spBv1.0/g/DDATA/n/baro"),
    ],
)
def test_the_topic_of_a_tag(given, topic):
    assert MqttSettings.model_validate(given).topic("plant", "baro", "pressure") == topic


@pytest.mark.parametrize(
    ("url", "shown"),
    [("mqtt://host", "mqtt://host:1883"), ("mqtts://ann:hunter2@[::1]/", "mqtts://[::1]:8883")],
)
def test_a_url_has_a_default_port_and_is_shown_without_its_password(url, shown):
    settings = MqttSettings(url=url, username="bob", password="hunter2")
    assert str(settings.broker) == shown
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"url": "broker:1883"}, "write mqtt://host:port"),
        ({"url": "mqtt://ann:hunter2@host:99999"}, "port is not valid"),
        ({"url": "mqtt://ann:hunter2/x@host"}, "port is not valid"),
        ({"url": "mqtt://a..b"}, "host or the port"),
        ({"url": "mqtt://host/topic"}, "prefix"),
        ({"prefix": "a/#"}, "cannot be part of a topic"),
        ({"prefix": "$SYS"}, "cannot begin a topic"),
        ({"prefix": "a\0"}, "control character"),
        ({"layout": "sparkplug", "sparkplug": {"group": "a/b"}}, "cannot be part of a topic"),
        ({"layout": "sparkplug", "qos": "1"}, "`qos` has no meaning"),
        ({"sparkplug": {}}, "`sparkplug` has no meaning"),
        ({"tls": {"ca": "ca.pem"}}, "mqtts://"),
        ({"url": "mqtts://host", "tls": {"key": "key.pem"}}, "add `certificate`"),
        ({"password": "hunter2"}, "needs a `username`"),
        ({"expiry": "1h"}, "needs `version: 5`"),
        ({"version": "5", "expiry": "1min"}, "longer than `heartbeat`"),
        ({"buffer": {"max_size": "1kB"}}, "100000"),
    ],
)
def test_a_wrong_setting_is_named(given, words):
    with pytest.raises(ValidationError) as raised:
        MqttSettings.model_validate(given)
    (error,) = raised.value.errors()
    assert words in error["msg"]
    assert "hunter2" not in error["msg"]
