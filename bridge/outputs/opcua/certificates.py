"""Reading, describing and writing X.509 certificates."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

Extension = TypeVar("Extension", bound=x509.ExtensionType)
MOST_IN_CHAIN = 8
# What the library raises for a damaged certificate, some of it only when a part is looked at.
DAMAGED = (ValueError, x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType)


def folder_in(state_dir: Path) -> Path:
    return state_dir / "opcua"


def parse_certificates(data: bytes) -> list[x509.Certificate]:
    """At least one, from PEM or from DER laid end to end. Raises ValueError."""
    try:
        is_pem = not data.startswith(b"\x30\x82") and b"-----BEGIN" in data
        found = x509.load_pem_x509_certificates(data) if is_pem else _split_der(data)
        for each in found:
            _ = (
                each.extensions,
                each.subject,
                each.issuer,
                each.not_valid_after_utc,
                each.not_valid_before_utc,
            )
    except (*DAMAGED, TypeError, KeyError):
        raise ValueError("it is not a certificate in PEM or DER form") from None
    return found


def _split_der(data: bytes) -> list[x509.Certificate]:
    found: list[x509.Certificate] = []
    while not found or (data and len(found) < MOST_IN_CHAIN):
        size = 4 + int.from_bytes(data[2:4])  # a certificate's length always takes two bytes
        found.append(x509.load_der_x509_certificate(data[:size]))
        data = data[size:]
    return found


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because OPC UA clients show that. Trust itself compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def extension(certificate: x509.Certificate, kind: type[Extension]) -> Extension | None:
    with suppress(x509.ExtensionNotFound):
        return certificate.extensions.get_extension_for_class(kind).value
    return None


def application_uris(certificate: x509.Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(x509.UniformResourceIdentifier) if names else []


def can_sign_others(certificate: x509.Certificate) -> bool:
    constraints = extension(certificate, x509.BasicConstraints)
    return constraints is not None and constraints.ca


def write_whole(path: Path, data: bytes, mode: int = 0o644) -> None:
    """Neither a reader nor a power cut finds half a file."""
    for folder in reversed(path.parents[:3]):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
