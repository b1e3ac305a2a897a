"""The site file's `mqtt:` section."""

from bridge.api.fields import Section


class MqttSettings(Section):
    url: str = "mqtt://127.0.0.1:1883"
    """The broker."""

    def topic(self, site: str, device: str, tag: str) -> str:
        """Where the tag's value is published."""
        return f"tagbridge/{site}/{device}/{tag}"
