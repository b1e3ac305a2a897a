"""`tagbridge password`: a password hash for the site file."""

import argparse
import getpass
import sys

from bridge.config.users import MAX_PASSWORD_BYTES, hash_password
from bridge.model.errors import StartError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Asks for the password twice, or reads one line from a pipe. "
        "Put what it prints, in quotes, after a user's password_hash."
    )


def run(arguments: argparse.Namespace) -> int:
    try:
        password = _ask() if sys.stdin.isatty() else sys.stdin.readline(MAX_PASSWORD_BYTES + 2).rstrip("\r\n")
        size = len(password.encode())
    except UnicodeError:
        raise StartError("the password is not UTF-8 text") from None
    except EOFError:
        raise StartError("no password was given") from None
    if not 0 < size <= MAX_PASSWORD_BYTES:
        raise StartError(f"a password has from 1 to {MAX_PASSWORD_BYTES} bytes")
    print(hash_password(password))
    return 0


def _ask() -> str:
    password = getpass.getpass("Password: ")
    if password != getpass.getpass("Again: "):
        raise StartError("the two passwords differ")
    return password
