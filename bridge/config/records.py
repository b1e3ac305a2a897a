"""The site file's `alarms:` and `history:` sections."""

from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from bridge.api.fields import Section, Size, parse_duration
from bridge.config.fields import Patterns
from bridge.config.patterns import any_matches
from bridge.model.tags import TagSpec


class AlarmSettings(Section):
    exclude: Patterns = Field(default_factory=list)
    """Status bits, `online` or `health` that raise no alarm: DEVICE.TAG, with * for any text."""

    def watches(self, device: str, tag: TagSpec) -> bool:
        is_status = tag.health is not None or tag.name in ("online", "health")
        return is_status and not any_matches(self.exclude, f"{device}.{tag.name}")


class HistorySettings(Section):
    keep: Annotated[
        float,
        Field(ge=1, le=100 * 366 * 86400),
        BeforeValidator(parse_duration),
        WithJsonSchema({"type": "string", "examples": ["30d"]}),
    ] = 30 * 86400.0
    """How long values are kept."""
    max_size: Annotated[Size, Field(ge=100_000)] = 10**9
    """The size of the files past which the oldest values are dropped."""
    include: Annotated[Patterns, Field(min_length=1)] | None = None
    """These tags are recorded, in place of the live ones: DEVICE.TAG, with * for any text."""
    exclude: Patterns = Field(default_factory=list)
    """These are not."""

    def records(self, device: str, tag: TagSpec) -> bool:
        path = f"{device}.{tag.name}"
        is_included = any_matches(self.include, path) if self.include else tag.live
        return is_included and not any_matches(self.exclude, path)
