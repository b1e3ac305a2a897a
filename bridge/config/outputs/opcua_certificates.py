"""Reading, describing and writing the X.509 certificates of OPC UA. `check` needs it for the plant's own."""

import base64
import re
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from bridge import disk
from bridge.config.outputs.opcua_lax_der import LaxCertificate

Certificate = x509.Certificate | LaxCertificate
Extension = TypeVar("Extension", bound=x509.ExtensionType)
MOST_IN_CHAIN = 8
KEY_BITS = range(2048, 4097)  # what the three security policies allow
# What the library raises for a damaged certificate, some of it only when a part is looked at.
DAMAGED = (ValueError, x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType)


def folder_in(state_dir: Path) -> Path:
    return state_dir / "opcua"


def pem_blocks(data: bytes, label: str) -> list[bytes]:
    """The DER in each block that has this label. Raises ValueError."""
    if data.startswith(b"\x30\x82"):  # DER, whatever text it may hold
        return []
    blocks = re.findall(rf"-----BEGIN {label}-----([^-]*)-----END".encode(), data)
    return [base64.b64decode(each) for each in blocks]


def parse_certificates(data: bytes) -> list[Certificate]:
    """At least one, from PEM or from DER laid end to end. Raises ValueError."""
    try:
        return [_parse_der(each) for each in pem_blocks(data, "(?:X509 )?CERTIFICATE") or _split_der(data)]
    except (*DAMAGED, TypeError, KeyError):
        raise ValueError("it is not a certificate in PEM or DER form") from None


def _split_der(data: bytes) -> list[bytes]:
    found: list[bytes] = []
    while not found or (data and len(found) < MOST_IN_CHAIN):
        size = 4 + int.from_bytes(data[2:4])  # a certificate's length always takes two bytes
        found.append(data[:size])
        data = data[size:]
    return found


def _parse_der(data: bytes) -> Certificate:
    try:
        return _looked_over(x509.load_der_x509_certificate(data))
    except ValueError:
        return _looked_over(LaxCertificate(data))


def _looked_over(found: Certificate) -> Certificate:
    _ = found.extensions, found.subject, found.issuer, found.not_valid_after_utc, found.not_valid_before_utc
    return found


def read_key_pair(certificate_path: Path, key_path: Path) -> tuple[list[Certificate], rsa.RSAPrivateKey]:
    """A server's certificate followed by its issuers, and its key. Raises OSError or ValueError."""
    chain = parse_certificates(certificate_path.read_bytes())
    key = _parse_key(key_path.read_bytes())
    if not has_usable_key(chain[0]) or key.public_key() != chain[0].public_key():
        raise ValueError("the key does not belong to the certificate")
    if not application_uris(chain[0]):
        raise ValueError("the certificate has no URI among its alternative names, which OPC UA requires")
    return chain, key


def _parse_key(data: bytes) -> rsa.RSAPrivateKey:
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load(data, None)
    except TypeError:
        raise ValueError("the key has a passphrase; remove that, and protect the file by its owner") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("the key is not a private key in PEM or DER form") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.key_size not in KEY_BITS:
        raise ValueError("the key must be RSA, of 2048 to 4096 bits")
    return key


def has_usable_key(certificate: Certificate) -> bool:
    with suppress(ValueError, UnsupportedAlgorithm):
        key = certificate.public_key()
        return isinstance(key, rsa.RSAPublicKey) and key.key_size in KEY_BITS
    return False


def der(certificate: Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: Certificate) -> str:
    """SHA-1, because OPC UA clients show that. Trust itself compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def extension(
    signed: Certificate | x509.CertificateRevocationList, kind: type[Extension]
) -> Extension | None:
    with suppress(x509.ExtensionNotFound):
        return signed.extensions.get_extension_for_class(kind).value
    return None


def application_uris(certificate: Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(x509.UniformResourceIdentifier) if names else []


def can_sign_others(certificate: Certificate) -> bool:
    constraints = extension(certificate, x509.BasicConstraints)
    return constraints is not None and constraints.ca


def write_whole(path: Path, data: bytes, mode: int = 0o644) -> None:
    """It makes the folders that are missing, closed to other users."""
    for folder in reversed(path.parents[:3]):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    disk.replace_file(path, data, mode)
