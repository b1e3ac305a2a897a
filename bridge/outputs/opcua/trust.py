"""Which client certificates are trusted: one folder for each standing, shared with `tagbridge cert`."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from enum import Enum, StrEnum
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509 import verification

from bridge.config.outputs import opcua_certificates as certificates

MOST_KEPT = 100  # in each folder that clients fill; the oldest go first
LARGEST_FILE = 4 * 2**20


class Standing(StrEnum):
    """Each is the name of a folder."""

    REJECTED = "rejected"  # tried to connect, and waits for a decision
    TRUSTED = "trusted"
    AUTHORITY = "authorities"  # a CA whose clients are all trusted
    ISSUED = "issued"  # got in through an authority; kept so that it can be listed and revoked
    REVOKED = "revoked"  # revocation lists lie here too


class Verdict(Enum):
    TRUSTED = "is trusted"
    UNKNOWN = "is not trusted"
    REVOKED = "is revoked"
    OUT_OF_DATE = "has expired, or is not valid yet"
    WEAK = "needs an RSA key of 2048 to 4096 bits"


class Entry(NamedTuple):
    standing: Standing
    certificate: x509.Certificate
    path: Path


def read_file(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(LARGEST_FILE)


def parse_revocation_list(data: bytes) -> x509.CertificateRevocationList | None:
    with suppress(*certificates.DAMAGED):
        return (x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(data)
    return None


def _require_authority(_: object, __: object, constraints: x509.BasicConstraints) -> None:
    if not constraints.ca:
        raise ValueError("the issuer is no authority")


class TrustStore:
    """Every method works on the files, so call it off the loop. They raise OSError."""

    def __init__(self, state_dir: Path) -> None:
        self._folder = certificates.folder_in(state_dir)

    def _files(self, standing: Standing) -> list[Path]:
        folder = self._folder / standing
        found = folder.iterdir() if folder.is_dir() else ()
        return sorted(each for each in found if each.is_file() and not each.name.startswith("."))

    def _contents(self, standing: Standing) -> Iterator[tuple[Path, bytes]]:
        for path in self._files(standing):
            with suppress(FileNotFoundError):  # `tagbridge cert` has just moved it
                yield path, read_file(path)

    def entries(self, *standings: Standing) -> list[Entry]:
        found = []
        for standing in standings or Standing:
            for path, data in self._contents(standing):
                with suppress(ValueError):
                    found.append(Entry(standing, certificates.parse_certificates(data)[0], path))
        return found

    def version(self) -> object:
        """Something that differs whenever a verdict may have changed."""
        decisive = (Standing.TRUSTED, Standing.AUTHORITY, Standing.REVOKED)
        return [(path, path.stat().st_mtime_ns) for standing in decisive for path in self._files(standing)]

    def place(self, certificate: x509.Certificate, standing: Standing) -> None:
        """Give the certificate this standing, and no other."""
        name = f"{certificates.thumbprint(certificate)}.der"
        path = self._folder / standing / name
        certificates.write_whole(path, certificates.der(certificate))
        for entry in self.entries():
            if entry.certificate == certificate and entry.path != path:
                entry.path.unlink(missing_ok=True)

    def add_revocation_list(self, revocations: x509.CertificateRevocationList) -> None:
        """It replaces the list that the same authority gave before."""
        name = hashlib.sha256(revocations.issuer.public_bytes()).hexdigest()[:40]
        data = revocations.public_bytes(serialization.Encoding.DER)
        certificates.write_whole(self._folder / Standing.REVOKED / f"{name}.crl", data)

    def judge(self, chain: Sequence[x509.Certificate]) -> Verdict:
        """The verdict on a client's certificate, which the issuers that it sent may follow."""
        own = chain[0]
        if not certificates.has_usable_key(own):
            return Verdict.WEAK
        trusted = any(each.certificate == own for each in self.entries(Standing.TRUSTED))
        path = self._path_to_authority(chain)
        if self._any_revoked(path or [own]):
            return Verdict.REVOKED
        if not trusted:
            self._keep(own, Standing.ISSUED if path else Standing.REJECTED)
        if not own.not_valid_before_utc <= datetime.now(UTC) <= own.not_valid_after_utc:
            return Verdict.OUT_OF_DATE
        return Verdict.TRUSTED if trusted or path else Verdict.UNKNOWN

    def _path_to_authority(self, chain: Sequence[x509.Certificate]) -> list[x509.Certificate]:
        # Many self-signed client certificates call themselves a CA, so a trusted client is no authority.
        authorities = [each.certificate for each in self.entries(Standing.AUTHORITY)]
        if not authorities:
            return []
        anything = verification.ExtensionPolicy.permit_all()  # the defaults are those of the web
        issuer = anything.require_present(
            x509.BasicConstraints, verification.Criticality.AGNOSTIC, _require_authority
        )
        builder = verification.PolicyBuilder().store(verification.Store(authorities))
        verifier = builder.extension_policies(ca_policy=issuer, ee_policy=anything).build_client_verifier()
        try:
            return verifier.verify(chain[0], list(chain[1:])).chain
        except (verification.VerificationError, ValueError):
            return []

    def _any_revoked(self, path: Sequence[x509.Certificate]) -> bool:
        # The signed part names a certificate even if its signature is encoded another way. A serial number
        # would not do here, as some clients give every certificate that they make the same one.
        named = {each.certificate.tbs_certificate_bytes for each in self.entries(Standing.REVOKED)}
        listed: set[tuple[x509.Name, int]] = set()
        for _, data in self._contents(Standing.REVOKED):
            if (revocations := parse_revocation_list(data)) is not None:
                issuer = revocations.issuer
                listed.update((issuer, each.serial_number) for each in revocations)
        return any(
            each.tbs_certificate_bytes in named or (each.issuer, each.serial_number) in listed
            for each in path
        )

    def _keep(self, certificate: x509.Certificate, standing: Standing) -> None:
        name = f"{certificates.thumbprint(certificate)}.der"
        other = Standing.ISSUED if standing is Standing.REJECTED else Standing.REJECTED
        with suppress(OSError):  # a full disk must not decide who gets in
            if not (self._folder / standing / name).exists():
                certificates.write_whole(self._folder / standing / name, certificates.der(certificate))
                (self._folder / other / name).unlink(missing_ok=True)
                for old in sorted(self._files(standing), key=lambda each: each.stat().st_mtime)[:-MOST_KEPT]:
                    old.unlink()
