import asyncio
import threading
import time

import pytest
from pydantic import ValidationError

from bridge.config import users
from bridge.config.users import Logins, User, hash_password

OLGA = User(password_hash=hash_password("right"), role="operator")


@pytest.fixture
def logins():
    return Logins({"olga": OLGA})


async def test_only_the_right_name_and_password_log_in(logins):
    assert await logins.check("olga", "right", "a") is OLGA
    for peer, (name, password) in enumerate(
        [("olga", "wrong"), ("olga", ""), ("admin", "right"), ("olga", "\ud800")]
    ):
        assert await logins.check(name, password, str(peer)) is None
    assert await Logins({}).check("admin", "", "a") is None


async def test_a_password_is_hashed_off_the_loop_and_a_right_one_only_once(logins, monkeypatch):
    threads = []
    monkeypatch.setattr(users, "_matches", lambda *_: threads.append(threading.current_thread()) or True)
    assert await asyncio.gather(*(logins.check("olga", "right", "a") for _ in range(5))) == [OLGA] * 5
    assert len(threads) == 1 and threads[0] is not threading.current_thread()


async def test_failures_are_slowed_for_their_own_address_alone(logins, monkeypatch):
    monkeypatch.setattr(users, "FIRST_DELAY", 0.05)
    monkeypatch.setattr(users, "_matches", lambda _, password: password == b"right")
    began = time.monotonic()
    await asyncio.gather(*(logins.check("olga", "wrong", "a") for _ in range(4)))
    assert time.monotonic() - began > 0.05 + 0.1 + 0.2 - 0.01

    monkeypatch.setattr(users, "FIRST_DELAY", 8.0)
    await logins.check("olga", "wrong", "b")
    slowed = asyncio.create_task(logins.check("olga", "right", "b"))
    assert await logins.check("olga", "right", "c") is OLGA
    assert not slowed.done()
    slowed.cancel()


@pytest.mark.parametrize(
    "text",
    ["hunter2", OLGA.password_hash[:40], OLGA.password_hash.replace("m=", "m=999")],
    ids=["plain", "cut", "too costly"],
)
def test_what_is_no_usable_hash_is_refused_without_being_repeated(text):
    with pytest.raises(ValidationError) as error:
        User(password_hash=text)
    [message] = [each["msg"] for each in error.value.errors()]
    assert "tagbridge password" in message and text not in message
