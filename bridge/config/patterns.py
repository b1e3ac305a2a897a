"""Patterns of names, in which a * is any text."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from bridge.config.document import Map
from bridge.config.problems import Problems, suggest
from bridge.model.tags import DeviceSpec


@lru_cache(maxsize=8192)
def _expression(pattern: str) -> re.Pattern[str]:
    first, *middle, last = pattern.split("*")
    # Atomic groups, so that many stars take no longer than one.
    inner = "".join(f"(?>.*?{re.escape(part)})" for part in middle)
    return re.compile(f"{re.escape(first)}{inner}.*{re.escape(last)}")


def matches(pattern: str, name: str) -> bool:
    if "*" not in pattern:
        return name == pattern
    return _expression(pattern).fullmatch(name) is not None


def any_matches(patterns: Iterable[str], name: str) -> bool:
    return any(matches(pattern, name) for pattern in patterns)


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that `pattern` stands for."""
    if "*" not in pattern:
        return [name for name in names if name == pattern]
    return list(filter(_expression(pattern).fullmatch, names))


def check_patterns(settings: object, raw: Map, devices: Sequence[DeviceSpec], problems: Problems) -> None:
    """Warns of those under `include` and `exclude` that match nothing."""
    given = [(key, each) for key in ("include", "exclude") for each in getattr(settings, key, None) or ()]
    paths = [
        f"{device.name}.{name}"
        for device in (devices if given else ())
        for name in (*(tag.name for tag in device.tags), *device.actions)
    ]
    for key, pattern in given:
        if not any(matches(pattern, path) for path in paths):
            hint = suggest(pattern, paths) if "." in pattern else f"write {pattern}.* or *.{pattern}"
            problems.warn(raw.where(key), f"{key}: {pattern} matches no tag or action; {hint}")
