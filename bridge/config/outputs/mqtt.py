"""The site file's `mqtt:` section."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from bridge.api.fields import Duration, Section, Size
from bridge.config.document import composed
from bridge.config.fields import Endpoint, FilePath, Patterns
from bridge.config.outputs.mqtt_template import OWN_NAMES, as_filter, checked_template, fields, filled
from bridge.config.patterns import any_matches

SPARKPLUG_NAMESPACE = "spBv1.0"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_URL_FORM = "write mqtt://host:port, or mqtts://host:port for TLS"
# Keys that would be ignored in silence under these layouts.
_FOREIGN_KEYS = {
    "tag": ("sparkplug",),
    "device": ("sparkplug",),
    "sparkplug": ("prefix", "topic", "qos", "retain", "heartbeat", "expiry"),
}


class Broker(NamedTuple):
    """Where to connect. It holds no secret, so it may be shown."""

    scheme: str
    endpoint: Endpoint

    def __str__(self) -> str:
        return f"{self.scheme}://{self.endpoint}"


def _broker(url: str) -> Broker:
    # No error repeats the URL, as it may hold a password.
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(f"the host or the port is not valid; {_URL_FORM}") from None
    if parts.scheme not in _PORTS or not parts.hostname or port == 0:
        raise ValueError(f"this is not the address of a broker; {_URL_FORM}")
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("nothing may follow the port; topics are set with `prefix`")
    return Broker(parts.scheme, Endpoint(parts.hostname, port or _PORTS[parts.scheme]))


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it holds a control character")
    return text


def _level(text: str) -> str:
    if set(text) & set("/+#"):
        raise ValueError(f"{text!r} cannot be part of a topic; leave out /, + and #")
    return text


def _prefix(text: str) -> str:
    levels = text.removesuffix("/").split("/")
    if text.startswith("$") or not all(levels):
        raise ValueError(f"{text!r} cannot begin a topic; write names joined by /, such as plant/boiler")
    return "/".join(map(_level, levels))


def _entry_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", name):
        raise ValueError(f"{name!r} cannot be part of a file's name; use up to 32 of a-z, 0-9, _ and -")
    return name


def _label_names(labels: dict[str, str]) -> dict[str, str]:
    for name in labels:
        if name in OWN_NAMES:
            raise ValueError(f"{{{name}}} has a meaning of its own in a topic; rename the label")
        if not re.fullmatch(r"\w[\w-]{0,63}", name):
            raise ValueError(f"{name!r} cannot name a label; use up to 64 letters, digits, _ and -")
    return labels


_Text = Annotated[str, Field(min_length=1, max_length=1024), AfterValidator(_printable)]
_Level = Annotated[_Text, AfterValidator(_level)]
_Prefix = Annotated[_Text, AfterValidator(_prefix)]
Labels = Annotated[dict[str, _Level], AfterValidator(_label_names)]


class TlsSettings(Section):
    ca: FilePath | None = None
    """The authorities that may sign the broker's certificate (PEM). By default, those of the system."""
    certificate: FilePath | None = None
    """The bridge's own certificate (PEM), for a broker that asks for one."""
    key: FilePath | None = None
    """The private key of `certificate`, unless that file holds it too."""
    key_password: SecretStr | None = None
    """For a key that is encrypted."""
    verify: bool = True
    """False accepts any broker, an impostor included."""

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if (self.key or self.key_password) and not self.certificate:
            raise ValueError("a key is of no use alone; add `certificate`")
        return self


class BufferSettings(Section):
    enabled: bool = True
    """Keep messages in `state_dir` while the broker is away."""
    max_size: Annotated[Size, Field(ge=100_000)] = 100_000_000
    """The size of the file past which the oldest messages are dropped."""
    max_rate: Annotated[int, Field(ge=1)] | None = None
    """The most buffered messages to send in a second, for a broker or historian that needs a limit."""
    delay: Duration = 0.0
    """How long the backlog waits after connecting, so that subscribers can return to a restarted broker."""


class SparkplugSettings(Section):
    group: _Level = "tagbridge"
    """The group id."""
    node: _Level | None = None
    """The edge node id. By default, the site's name."""
    primary_host: _Level | None = None
    """The id of a host application. Values are buffered while it is not online."""
    aliases: bool = False
    """Send a number instead of a metric's name after its birth."""


class MqttSettings(Section):
    name: Annotated[str, AfterValidator(_entry_name)] | None = None
    """Tells the entries of a list apart. One may have none."""
    url: str = Field("mqtt://127.0.0.1:1883", repr=False, max_length=4096)
    """The broker: mqtt://host:port, or mqtts://host:port for TLS."""
    version: Literal["3.1.1", "5"] = "3.1.1"
    """The version of MQTT."""
    username: _Text | None = None
    """The user to log in as."""
    password: Annotated[SecretStr, Field(max_length=16_000)] | None = None
    """That user's password. Write ${NAME} to take it from the environment."""
    client_id: _Text | None = None
    """It must be unique on the broker. By default it is made from the topics."""
    tls: TlsSettings = Field(default_factory=TlsSettings)
    """Certificates, for an mqtts:// broker."""
    layout: Literal["tag", "device", "sparkplug"] = "tag"
    """A topic for each tag, a message for each poll of a device, or Sparkplug B."""
    prefix: _Prefix | None = None
    """What every topic begins with. By default, tagbridge/ and the site's name."""
    template: Annotated[_Text, AfterValidator(composed), AfterValidator(checked_template)] | None = Field(
        None, alias="topic"
    )
    """The topic of values, with {site}, {device}, {tag} and labels. The status stays under `prefix`."""
    include: Annotated[Patterns, Field(min_length=1)] | None = None
    """Only these tags and actions are on this broker: DEVICE.TAG, with * for any text."""
    exclude: Patterns = Field(default_factory=list)
    """These are not, even if `include` names them."""
    payload: Literal["full", "value"] = "full"
    """`value` is the bare JSON value, which is null unless it is good."""
    home_assistant: bool = False
    """Describe each tag to Home Assistant's MQTT discovery."""
    discovery_prefix: _Prefix = "homeassistant"
    """Where Home Assistant looks for those descriptions."""
    max_rate: Annotated[int, Field(ge=1)] | None = None
    """The most messages of all kinds to send in any second. Live values go first."""
    subscribe: bool = True
    """False for an account that may only publish."""
    qos: Annotated[int, Field(ge=0, le=2)] = 1
    """The quality of service of values."""
    retain: bool | None = None
    """Whether the broker keeps the last value. By default it does so under `layout: tag`."""
    heartbeat: Duration = 60.0
    """A value that has not gone out for this long is sent again, with its own time. 0 turns that off."""
    expiry: Duration | None = None
    """On MQTT 5, how long the broker keeps a retained value. By default three heartbeats; 0 is for ever."""
    accept_writes: bool = False
    """Carry out writes and actions from the broker, as far as each device's `allow_writes` permits."""
    keepalive: Annotated[Duration, Field(ge=1, le=65535)] = 10.0
    """The broker declares the bridge dead after one and a half times this much silence."""
    timeout: Annotated[Duration, Field(ge=0.5)] = 5.0
    """A broker that owes an answer for this long counts as away."""
    max_inflight: Annotated[int, Field(ge=1, le=30_000)] = 1000
    """The most messages that may await the broker's acknowledgement."""
    buffer: BufferSettings = Field(default_factory=BufferSettings)
    """Store and forward."""
    sparkplug: SparkplugSettings = Field(default_factory=SparkplugSettings)
    """For `layout: sparkplug`."""

    @field_validator("url")
    @classmethod
    def _names_a_broker(cls, url: str) -> str:
        _broker(url)
        return url

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        given = {type(self).model_fields[name].alias or name for name in self.model_fields_set}
        problems = [
            f"`{key}` has no meaning under `layout: {self.layout}`; remove it or change the layout"
            for key in _FOREIGN_KEYS[self.layout]
            if key in given
        ]
        if "tls" in given and self.broker.scheme != "mqtts":
            problems.append("`tls` is set, but the url is not encrypted; begin it with mqtts://")
        if self.password and not self.login[0]:
            problems.append("`password` needs a `username`")
        if self.expiry and self.version != "5":
            problems.append("`expiry` needs `version: 5`")
        if self.expiry and self.expiry <= self.heartbeat:
            problems.append("steady values would vanish: make `expiry` longer than `heartbeat`")
        problems += [text for holds, text in self._conflicts() if holds]
        if problems:
            raise ValueError("; ".join(problems))
        return self

    def _conflicts(self) -> list[tuple[object, str]]:
        by_tag = self.layout == "tag"
        return [
            (self.payload == "value" and not by_tag, "`payload: value` needs `layout: tag`"),
            (self.home_assistant and not by_tag, "`home_assistant` needs `layout: tag`"),
            (
                self.home_assistant and self.retain is False,
                "`home_assistant` needs retained messages; remove `retain`",
            ),
            (
                "discovery_prefix" in self.model_fields_set and not self.home_assistant,
                "`discovery_prefix` needs `home_assistant: true`",
            ),
            (
                self.layout == "device" and "tag" in fields(self.template or ""),
                "under `layout: device` a topic is a whole device's; take {tag} out of `topic`",
            ),
            (self.accept_writes and not self.subscribe, "no write can arrive with `subscribe: false`"),
            (
                self.sparkplug.primary_host and not self.subscribe,
                "`primary_host` cannot be followed with `subscribe: false`",
            ),
        ]

    @property
    def broker(self) -> Broker:
        return _broker(self.url)

    @property
    def login(self) -> tuple[str | None, str | None]:
        """The user and the password, from their own keys or else from the URL."""
        parts = urlsplit(self.url)
        password = self.password.get_secret_value() if self.password else unquote(parts.password or "")
        return self.username or unquote(parts.username or "") or None, password or None

    @property
    def expiry_seconds(self) -> int:
        return math.ceil(3 * self.heartbeat if self.expiry is None else self.expiry)

    def identity(self, site: str) -> str:
        """The client id."""
        if self.client_id:
            return self.client_id
        if self.layout == "sparkplug":
            return self.named(f"{self.sparkplug.group}-{self.sparkplug.node or site}")
        return self.named(self.root(site).replace("/", "-"))

    def named(self, stem: str) -> str:
        """This entry's own form of a client id or of a file's name."""
        return f"{stem}-{self.name}" if self.name else stem

    def root(self, site: str) -> str:
        return self.prefix or f"tagbridge/{site}"

    def sparkplug_topic(self, site: str, kind: str, *device: str) -> str:
        return "/".join(
            (SPARKPLUG_NAMESPACE, self.sparkplug.group, kind, self.sparkplug.node or site, *device)
        )

    def status_topic(self, site: str) -> str:
        return f"{self.root(site)}/status"

    def carries(self, device: str, name: str) -> bool:
        """Whether `include` and `exclude` leave this tag or action."""
        if not (self.include or self.exclude):
            return True
        path = f"{device}.{name}"
        is_included = not self.include or any_matches(self.include, path)
        return is_included and not any_matches(self.exclude, path)

    def topic(self, site: str, device: str, tag: str, labels: Mapping[str, str] | None = None) -> str | None:
        """Where the tag's value is published. None if the device lacks a label for it."""
        if self.layout == "sparkplug":
            return self.sparkplug_topic(site, "DDATA", device)
        if self.template:
            return filled(self.template, {**(labels or {}), "site": site, "device": device, "tag": tag})
        device_topic = f"{self.root(site)}/{device}"
        return device_topic if self.layout == "device" else f"{device_topic}/{tag}"

    def request_topic(self, site: str, device: str, name: str, labels: Mapping[str, str]) -> str | None:
        """What /set, /call, /get and /result follow, in the JSON layouts."""
        topic = self.topic(site, device, name, labels)
        return f"{topic}/{name}" if topic and self.layout == "device" else topic

    def request_filter(self, site: str) -> str:
        """It matches every `request_topic`."""
        if not self.template:
            return f"{self.root(site)}/+/+"
        matching = as_filter(self.template, site)
        return f"{matching}/+" if self.layout == "device" else matching
