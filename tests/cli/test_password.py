import getpass
import io

import pytest
from argon2 import PasswordHasher

from bridge.cli.main import main
from bridge.config.users import User


def test_a_piped_password_gives_a_hash_for_the_site_file(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO(" pass wörd \r\n"))
    assert main(["password"]) == 0
    user = User(password_hash=capsys.readouterr().out.strip())
    assert PasswordHasher().verify(user.password_hash, " pass wörd ")


@pytest.mark.parametrize("text", ["", "\n", "x" * 2000, "\udcff"])
def test_an_unusable_password_is_refused(monkeypatch, capsys, text):
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    assert (main(["password"]), capsys.readouterr().out) == (2, "")


def test_at_a_terminal_it_must_be_typed_twice(monkeypatch, capsys):
    typed = iter(["one", "two"])
    monkeypatch.setattr("sys.stdin", type("Terminal", (), {"isatty": lambda _: True})())
    monkeypatch.setattr(getpass, "getpass", lambda _: next(typed))
    assert main(["password"]) == 2
    assert "differ" in capsys.readouterr().err
