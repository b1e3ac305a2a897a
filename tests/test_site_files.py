"""`check` passes on every site file in the project and in its docs."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from bridge.cli.main import main
from bridge.config.users import hash_password
from tests.support.tools import ROOT

FOLDERS = ("adapters", "bridge", "deploy", "docs", "mappings")
# What a variable must look like, by a word in its name.
VARIABLES = {"HASH": lambda: hash_password("dummy"), "URL": lambda: "mqtt://127.0.0.1", "": lambda: "dummy"}


class Example(NamedTuple):
    text: str
    path: Path | None = None
    mappings: tuple[str, ...] = ()  # the mapping files on its page


def is_site(text):
    return bool(re.search(r"(?m)^devices:", text))


def examples():
    for path in [*ROOT.glob("*.y*ml"), *(each for name in FOLDERS for each in (ROOT / name).rglob("*.y*ml"))]:
        if is_site(text := path.read_text(encoding="utf-8")):
            yield path.relative_to(ROOT).as_posix(), Example(text, path)
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        text = page.read_text(encoding="utf-8")
        blocks = [textwrap.dedent(each) for each in re.findall(r"(?s)```ya?ml\n(.*?)```", text)]
        mappings = tuple(each for each in blocks if re.search(r"(?m)^(adapter|extends):", each))
        for number, block in enumerate(filter(is_site, blocks), 1):
            yield f"{page.relative_to(ROOT).as_posix()}-{number}", Example(block, None, mappings)


SITES = dict(sorted(examples()))


def certificate_and_key():
    from datetime import UTC, datetime, timedelta

    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    name, pem = x509.Name.from_rfc4514_string("CN=dummy"), serialization.Encoding.PEM
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(1))
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return builder.sign(key, hashes.SHA256()).public_bytes(pem) + private


def saved(example, folder):
    """With the files that it names: certificates are made up, and mappings come from its page."""
    text, certificate = re.subn(
        r"\b(ca|certificate|key|private_key): [^\s,}]+", r"\1: dummy.pem", example.text
    )
    if certificate:
        (folder / "dummy.pem").write_bytes(certificate_and_key())
    for name in re.findall(r"mapping: [\"']?([\w./-]+\.ya?ml)", text):
        assert example.mappings, f"the page does not show {name}"
        shown = next((each for each in example.mappings if Path(name).name in each), example.mappings[0])
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(shown, encoding="utf-8")
    (folder / "site.yaml").write_text(text, encoding="utf-8")
    return folder / "site.yaml"


def test_files_and_pages_are_found():
    assert {"deploy/site.yaml", "mappings/demo.site.yaml", "docs/commissioning.md-1"} <= SITES.keys()


@pytest.mark.parametrize("name", SITES)
def test_check_passes_with_no_warning(name, tmp_path, monkeypatch, capsys):
    example = SITES[name]
    for variable in re.findall(r"\$\{(\w+)\}", example.text):
        monkeypatch.setenv(variable, next(make for word, make in VARIABLES.items() if word in variable)())
    code = main(["check", str(example.path or saved(example, tmp_path))])
    assert (code, capsys.readouterr().err) == (0, "")
