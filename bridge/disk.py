"""Our files on disk: how much room one may take, and how it is replaced or renamed. It blocks."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

HEADROOM = 32 * 2**20  # left free for the audit log and for our own deletions; a quarter of a small disk
_MOST_LOG = 2**20
_LEAST_ROOM = 4 * 2**20  # on a disk that others have filled, but no more than a quarter of what is left


def log_size(path: Path) -> int:
    """The size at which SQLite's log is to be folded into the file."""
    return min(_MOST_LOG, shutil.disk_usage(path.parent).total // 16)


def room(path: Path) -> int:
    """The size to which the file may grow."""
    usage = shutil.disk_usage(path.parent)
    available = usage.free
    for suffix in ("", "-wal"):
        with suppress(FileNotFoundError):
            available += Path(f"{path}{suffix}").stat().st_size
    kept_free = min(HEADROOM, usage.total // 4) + 2 * log_size(path)
    return max(available - kept_free, min(_LEAST_ROOM, available // 4))


def replace_file(path: Path, data: bytes, mode: int | None = None) -> None:
    """Neither a reader nor a power cut finds half a file. With no `mode`, it keeps that of the old file."""
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    first_mode = 0o600 if mode is None else mode
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, first_mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if mode is None:
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def database_files(path: Path) -> list[Path]:
    """An SQLite file, and those that SQLite may keep beside it."""
    return [Path(f"{path}{suffix}") for suffix in ("", "-wal", "-shm", "-journal")]


def set_database_aside(path: Path, stamp: str) -> Path:
    """Returns its new name, which no earlier copy has. Its log goes with it, for the newest data."""
    aside = Path(f"{path}.damaged-{stamp}")
    while aside.exists():
        aside = Path(f"{aside}_")
    for old, new in zip(database_files(path), database_files(aside), strict=True):
        with suppress(FileNotFoundError):
            old.rename(new)
    return aside
