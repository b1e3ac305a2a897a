from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from bridge.cli.main import main
from bridge.config.outputs.opcua_certificates import thumbprint
from bridge.outputs.opcua.trust import TrustStore, Verdict
from tests.outputs.opcua.rig import credentials

SITE = "version: 1\nname: plant\ndevices:\n  dp: {mapping: validyne-p56, port: /dev/ttyUSB0, address: 1}\n"


@pytest.fixture
def cert(tmp_path, capsys):
    (tmp_path / "site.yaml").write_text(SITE + "opcua: {}\n")

    def run(verb, *arguments, code=0):
        assert main(["cert", verb, str(tmp_path / "site.yaml"), *map(str, arguments)]) == code
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def verdict(tmp_path):
    return lambda made: TrustStore(tmp_path / "state").judge([made.certificate])


def test_a_refused_client_is_listed_trusted_and_revoked(cert, verdict):
    assert "No client is known yet" in cert("list")
    scada = credentials("scada\x1b[2J", ca=True, has_uri=False)
    digits = thumbprint(scada.certificate)
    assert verdict(scada) is Verdict.UNKNOWN
    assert cert("list").splitlines()[1].split()[::3] == ["rejected", "CN=scada?[2J"]
    assert cert("trust", digits[:8].upper()).startswith(f"trusted     {digits}")
    assert (verdict(scada), verdict(credentials(issuer=scada))) == (Verdict.TRUSTED, Verdict.UNKNOWN)
    cert("revoke", digits)
    assert verdict(scada) is Verdict.REVOKED
    assert cert("list").count(digits) == 1


def test_an_authority_and_its_revocation_list(cert, verdict, tmp_path):
    root = credentials("root", ca=True, has_uri=False)
    first, second = credentials("first", issuer=root), credentials("second", issuer=root)
    path = root.save(tmp_path, "root")[0]
    assert cert("trust", path).startswith("authority")
    assert (verdict(first), verdict(second)) == (Verdict.TRUSTED, Verdict.TRUSTED)
    now = datetime.now(UTC)
    builder = x509.CertificateRevocationListBuilder(root.certificate.subject, now, now + timedelta(1))
    builder = builder.add_revoked_certificate(
        x509.RevokedCertificateBuilder(first.certificate.serial_number, now).build()
    )
    (tmp_path / "root.crl").write_bytes(
        builder.sign(root.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    )
    cert("revoke", tmp_path / "root.crl")
    assert (verdict(first), verdict(second)) == (Verdict.REVOKED, Verdict.TRUSTED)
    cert("revoke", path)
    assert verdict(second) is Verdict.UNKNOWN


def test_wrong_calls_exit_2_and_say_why(cert, verdict, tmp_path):
    scada = credentials()
    verdict(scada)
    assert "neither a file nor 8" in cert("trust", thumbprint(scada.certificate)[:3], code=2)
    assert "not a certificate" in cert("revoke", tmp_path / "site.yaml", code=2)
    assert "leave out --ca" in cert("trust", scada.save(tmp_path, "scada")[0], "--ca", code=2)
    (tmp_path / "site.yaml").write_text(SITE)
    assert "no `opcua:` section" in cert("list", code=2)
