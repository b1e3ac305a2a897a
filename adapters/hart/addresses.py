"""The four ways in which a site file says which device it means."""

import re
from typing import NamedTuple

from adapters.hart.codec import BROADCAST, bare_address
from adapters.hart.fields import pack_latin, pack_text
from bridge.plugin import Address, InvalidValue

POLL_ADDRESSES = range(64)
TAG_SIZE = 6
LONG_TAG_SIZE = 32
_LONG_ADDRESS = re.compile(r"(?:0x)?((?:[0-9a-f]{2}[-: ]?){4}[0-9a-f]{2})", re.IGNORECASE)


class Search(NamedTuple):
    """The request that a device answers with its identity."""

    address: bytes
    command: int = 0
    data: bytes = b""


def spell(long_address: bytes) -> str:
    return long_address.hex("-").upper()


def canonical(text: str) -> Address:
    """One spelling for each address, so that two that are the same compare equal."""
    kind, _, tag = (part.strip() for part in text.partition(":"))
    if kind in ("tag", "long_tag") and tag:
        try:
            search_for(f"{kind}:{tag}")
        except InvalidValue as error:
            raise InvalidValue(f"{tag!r} is no {kind.replace('_', ' ')}; {error}") from None
        return f"{kind}:{tag.upper() if kind == 'tag' else tag}"
    if match := _LONG_ADDRESS.fullmatch(text):
        address = bare_address(bytes.fromhex(re.sub("[-: ]", "", match[1])))
        if address != BROADCAST:
            return spell(address)
    if re.fullmatch(r"[0-9]{1,4}", text) and int(text) in POLL_ADDRESSES:
        return int(text)
    raise InvalidValue(
        f"{text!r} is no HART address; write a poll address from 0 to 63, tag:PT-101, "
        "long_tag:Boiler feed, or a long address such as 17-20-0A-1B-2C"
    )


def search_for(address: Address) -> Search:
    if not isinstance(address, str):
        return Search(bytes([address or 0]))
    kind, _, tag = address.partition(":")
    if kind == "tag":
        return Search(BROADCAST, 11, pack_text(tag, TAG_SIZE))
    if kind == "long_tag":
        return Search(BROADCAST, 21, pack_latin(tag, LONG_TAG_SIZE))
    return Search(bytes.fromhex(address.replace("-", "")))
