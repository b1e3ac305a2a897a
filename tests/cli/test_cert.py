import os
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from bridge.cli.main import main
from bridge.config import document
from bridge.config.outputs.opcua_certificates import thumbprint
from bridge.outputs.opcua.trust import TrustStore, Verdict
from tests.outputs.opcua.rig import credentials, key_number, revocation_list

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


def save_lists(path, *lists):
    path.write_bytes(b"".join(each.public_bytes(serialization.Encoding.PEM) for each in lists))
    return path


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
    save_lists(tmp_path / "root.crl", revocation_list(root, first))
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


@pytest.fixture
def root(cert, tmp_path):
    made = credentials("root", ca=True, has_uri=False)
    cert("trust", made.save(tmp_path, "root")[0])
    return made


@pytest.mark.parametrize(
    ("newer", "older"),
    [
        ({}, {"age": 1}),
        ({"extensions": [x509.CRLNumber(8)]}, {"extensions": [x509.CRLNumber(7)]}),
        ({"extensions": [x509.CRLNumber(8)], "age": 1}, {"extensions": [x509.CRLNumber(7)]}),
        ({"extensions": [x509.CRLNumber(8)]}, {"age": 1}),
    ],
)
def test_an_older_revocation_list_lets_nobody_back_in(cert, verdict, root, tmp_path, newer, older):
    scada = credentials(issuer=root)
    cert("revoke", save_lists(tmp_path / "new.crl", revocation_list(root, scada, **newer)))
    old = save_lists(tmp_path / "old.crl", revocation_list(root, **older))
    assert "it is older than the list of" in cert("revoke", old, code=2)
    assert verdict(scada) is Verdict.REVOKED


def test_only_a_newer_full_list_of_the_same_authority_lifts_a_revocation(cert, verdict, root, tmp_path):
    scada, path = credentials(issuer=root), tmp_path / "list.crl"
    released_name = tmp_path / "state/opcua/revoked" / f"{'0' * 40}.crl"
    released_name.parent.mkdir()
    released_name.write_bytes(revocation_list(root, scada, age=9).public_bytes(serialization.Encoding.DER))
    namesake = root._replace(key=key_number(2))
    assert "has not signed it" in cert("revoke", save_lists(path, revocation_list(namesake)), code=2)
    only_authorities = x509.IssuingDistributionPoint(None, None, False, True, None, False, False)
    for options in (
        {"age": 9},
        {"extensions": [only_authorities]},
        {"extensions": [x509.DeltaCRLIndicator(1)]},
    ):
        cert("revoke", save_lists(path, revocation_list(root, **options)))
        assert verdict(scada) is Verdict.REVOKED
    cert("revoke", save_lists(path, revocation_list(root)))
    assert verdict(scada) is Verdict.TRUSTED


def test_every_list_of_a_file_is_taken_in(cert, verdict, root, tmp_path):
    scada, other = credentials(issuer=root), credentials("other", ca=True)
    cert("revoke", save_lists(tmp_path / "both.crl", revocation_list(other), revocation_list(root, scada)))
    assert verdict(scada) is Verdict.REVOKED


def test_trusting_a_certificate_that_cannot_get_in_says_why(cert, tmp_path):
    assert "still be refused, as this certificate has expired" in cert(
        "trust", credentials(days=-1).save(tmp_path, "old")[0]
    )


def test_the_site_file_is_read_once(cert, monkeypatch):
    paths, read = [], document.read_yaml_text
    monkeypatch.setattr(document, "read_yaml_text", lambda path: paths.append(path) or read(path))
    cert("list")
    assert len(paths) == 1


def test_it_needs_none_of_the_services_variables(cert, tmp_path):
    (tmp_path / "site.yaml").write_text(SITE + "opcua: {}\nmqtt: {username: a, password: '${NOT_SET_HERE}'}")
    assert "No client is known yet" in cert("list")


@pytest.mark.parametrize("verb", ["trust", "revoke"])
def test_only_the_owner_of_the_state_folder_changes_who_is_trusted(cert, tmp_path, monkeypatch, verb):
    (state := tmp_path / "state").mkdir()
    monkeypatch.setattr(os, "geteuid", lambda: state.stat().st_uid + 1)
    assert "belongs to another user" in cert(verb, credentials().save(tmp_path, "scada")[0], code=2)
    assert not list(state.iterdir())


@pytest.mark.parametrize("command", ["run {}", "call {} dp.zero --force", "cert trust {} 12345678"])
def test_root_leaves_nothing_in_the_folder_of_the_services_user(tmp_path, command):
    (tmp_path / "site.yaml").write_text(SITE + "opcua: {}")
    (state := tmp_path / "state").mkdir()
    if os.geteuid() == 0:
        os.chown(state, 12345, 12345)
    pretend_root = "import os, runpy; os.geteuid = lambda: 0; runpy.run_module('bridge')"
    arguments = command.format(tmp_path / "site.yaml").split()
    done = subprocess.run([sys.executable, "-c", pretend_root, *arguments], capture_output=True, timeout=30)
    assert (done.returncode, list(state.iterdir())) == (2, []) and b"sudo -u" in done.stderr
