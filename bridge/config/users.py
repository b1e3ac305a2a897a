"""Users of the OPC UA server and the status page, and the check of their passwords."""

import asyncio
import hmac
import re
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StringConstraints

from bridge.api.fields import Section

MAX_PASSWORD_BYTES = 1024
_MAX_MEMORY_KIB, _MAX_PASSES, _MAX_LANES = 256 * 1024, 16, 16
_HASH = re.compile(
    r"\$argon2id\$v=19\$m=(\d{1,9}),t=([1-9]\d{0,8}),p=([1-9]\d{0,8})"
    r"\$[A-Za-z0-9+/]{11,128}\$[A-Za-z0-9+/]{22,128}"
)

FIRST_DELAY = 0.25  # seconds after a failed login; it doubles with each further one
LONGEST_DELAY = 8.0
FORGET_AFTER = 600.0
MAX_WAITING = 32  # logins for one name from one address; more are refused unchecked
MAX_REMEMBERED = 1024  # pairs of name and address


def _check_hash(text: str) -> str:
    match = _HASH.fullmatch(text)
    if not match:
        # The text may be a password, so the error does not repeat it.
        raise ValueError("this is not a password hash; paste, in quotes, what `tagbridge password` prints")
    if int(match[1]) > _MAX_MEMORY_KIB or int(match[2]) > _MAX_PASSES or int(match[3]) > _MAX_LANES:
        raise ValueError("this hash costs too much to check; make one with `tagbridge password`")
    return text


class User(Section):
    password_hash: Annotated[str, AfterValidator(_check_hash)] = Field(repr=False)
    """What `tagbridge password` prints."""
    role: Literal["viewer", "operator"] = "viewer"
    """A viewer reads. An operator may also write and call what `allow_writes` names."""


Users = dict[Annotated[str, StringConstraints(pattern=r"^[\w.@-]{1,64}$")], User]


def hash_password(password: str) -> str:
    from argon2 import PasswordHasher

    # The library's default takes 64 MiB a check, which a small gateway may not have to spare.
    return PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1).hash(password)


def _matches(password_hash: str, password: bytes) -> bool:
    from argon2 import PasswordHasher, exceptions

    try:
        return PasswordHasher().verify(password_hash, password)
    except (exceptions.VerificationError, exceptions.InvalidHashError):
        return False


@dataclass(slots=True)
class _Attempts:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    delay: float = 0.0
    not_before: float = 0.0


class Logins:
    """Checks passwords in a thread, one at a time, and slows whoever keeps getting them wrong.

    A right password is hashed once and then remembered, so a caller may check on every request.
    """

    def __init__(self, users: Mapping[str, User]) -> None:
        self._users = users
        self._attempts: dict[tuple[str, str], _Attempts] = {}
        self._hashing = asyncio.Lock()
        self._secret = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}

    async def check(self, name: str, password: str, peer: str) -> User | None:
        """The user, if the password is theirs. `peer` is the caller's address without its port."""
        attempts = self._attempts_of(peer, name)
        if attempts.waiting >= MAX_WAITING:
            return None
        attempts.waiting += 1
        try:
            async with attempts.turn:
                # The wait comes before the check, so that hanging up on a slow answer gains nothing.
                await asyncio.sleep(max(0.0, attempts.not_before - time.monotonic()))
                if time.monotonic() > attempts.not_before + FORGET_AFTER:
                    attempts.delay = 0.0
                attempts.delay = min(attempts.delay * 2 or FIRST_DELAY, LONGEST_DELAY)
                try:
                    user = await self._verify(name, password.encode(errors="replace"))
                finally:
                    attempts.not_before = time.monotonic() + attempts.delay
                if user:
                    attempts.delay = attempts.not_before = 0.0
                return user
        finally:
            attempts.waiting -= 1

    def _attempts_of(self, peer: str, name: str) -> _Attempts:
        key = (peer, name[:64])
        self._attempts[key] = attempts = self._attempts.pop(key, None) or _Attempts()
        if len(self._attempts) > MAX_REMEMBERED:
            del self._attempts[next(iter(self._attempts))]
        return attempts

    async def _verify(self, name: str, password: bytes) -> User | None:
        if not self._users or len(password) > MAX_PASSWORD_BYTES:
            return None
        user = self._users.get(name)
        proof = hmac.digest(self._secret, password, "sha256")
        if hmac.compare_digest(proof, self._proven.get(name, b"")):
            return user
        # An unknown name costs as much as a known one, so that timing does not list the users.
        stored = (user or next(iter(self._users.values()))).password_hash
        async with self._hashing:
            right = await asyncio.to_thread(_matches, stored, password)
        if not (right and user):
            return None
        self._proven[name] = proof
        return user
