"""`tagbridge cert`: which OPC UA clients are trusted. A running bridge follows within a second or two."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.model.errors import StartError

if TYPE_CHECKING:
    from bridge.config.outputs.opcua_certificates import Certificate
    from bridge.outputs.opcua.trust import TrustStore

SHORTEST_THUMBPRINT = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="list|trust|revoke")
    helps = {
        "list": "show the server's certificate, and those of clients with their standing",
        "trust": "let a client in, or all the clients of a certificate authority",
        "revoke": "shut out a client or an authority, or take in an authority's revocation list",
    }
    for verb, text in helps.items():
        each = verbs.add_parser(verb, help=text, description=text)
        each.add_argument("site", type=Path, metavar="SITE", help="the site file")
        if verb != "list":
            what = f"a PEM or DER file, or {SHORTEST_THUMBPRINT} or more digits of a thumbprint from the list"
            each.add_argument("certificate", metavar="CERTIFICATE", help=what)
        if verb == "trust":
            each.add_argument("--ca", action="store_true", help="trust every client that it has signed")


def run(arguments: argparse.Namespace) -> int:
    from bridge.config.document import read_document
    from bridge.config.problems import Problems
    from bridge.config.site import state_dir_in
    from bridge.engine.state_dir import require_owner
    from bridge.outputs.opcua.trust import TrustStore

    # The file is not checked, since it may need variables that only the service has.
    site = read_document(arguments.site, Problems(), variables=True)
    if "opcua" not in site:
        raise StartError(f"{arguments.site} has no `opcua:` section")
    state_dir = state_dir_in(site)
    store = TrustStore(state_dir)
    try:
        if arguments.verb == "list":
            given = site.section("opcua").get("certificate")
            _list(store, arguments.site.parent / str(given) if given else None, state_dir)
            return 0
        require_owner(state_dir)
        if arguments.verb == "trust":
            _trust(store, arguments.certificate, arguments.ca)
        else:
            _revoke(store, arguments.certificate)
    except OSError as error:
        raise StartError(f"{error}; run this as the user that the bridge runs as") from None
    return 0


def _described(certificate: "Certificate") -> str:
    from bridge.config.outputs.opcua_certificates import application_uris, thumbprint

    names = " ".join((certificate.subject.rfc4514_string(), *application_uris(certificate)[:1]))
    shown = "".join(each if each.isprintable() else "?" for each in names[:200])
    return f"{thumbprint(certificate)}  {certificate.not_valid_after_utc:%Y-%m-%d}  {shown}"


def _list(store: "TrustStore", certificate: Path | None, state_dir: Path) -> None:
    from bridge.outputs.opcua.identity import certificate_path

    print(f"{'STANDING':<12}{'THUMBPRINT':<42}{'EXPIRES':<12}NAME")
    own = certificate_path(certificate, state_dir)
    if own.exists():
        print(f"{'server':<12}{_described(_from_file(own))}")
    entries = store.entries()
    for entry in entries:
        print(f"{entry.standing.name.lower():<12}{_described(entry.certificate)}")
    if not entries:
        print("No client is known yet. Connect once with security, and its certificate appears here.")


def _from_file(path: Path) -> "Certificate":
    from bridge.config.outputs.opcua_certificates import parse_certificates
    from bridge.outputs.opcua.trust import read_file

    try:
        return parse_certificates(read_file(path))[0]
    except ValueError as error:
        raise StartError(f"{path}: {error}") from None


def _find(store: "TrustStore", name: str) -> "Certificate":
    from bridge.config.outputs.opcua_certificates import thumbprint

    if Path(name).is_file():
        return _from_file(Path(name))
    digits = name.lower().replace(":", "").replace(" ", "")
    found = {each.certificate for each in store.entries() if thumbprint(each.certificate).startswith(digits)}
    if len(digits) < SHORTEST_THUMBPRINT or not found:
        raise StartError(
            f"{name!r} is neither a file nor {SHORTEST_THUMBPRINT} or more digits of a known thumbprint; "
            "see `tagbridge cert list`"
        )
    if len(found) > 1:
        raise StartError(f"several thumbprints begin with {name}; give more digits")
    return found.pop()


def _trust(store: "TrustStore", name: str, as_authority: bool) -> None:
    from bridge.config.outputs.opcua_certificates import application_uris, can_sign_others
    from bridge.outputs.opcua.trust import Standing, Verdict

    certificate = _find(store, name)
    # What a client has sent never becomes an authority unasked.
    plainly_authority = (
        Path(name).is_file() and can_sign_others(certificate) and not application_uris(certificate)
    )
    if as_authority and not can_sign_others(certificate):
        raise StartError(f"{name} is not the certificate of an authority; leave out --ca")
    standing = Standing.AUTHORITY if as_authority or plainly_authority else Standing.TRUSTED
    store.place(certificate, standing)
    print(f"{standing.name.lower():<12}{_described(certificate)}")
    if standing is Standing.TRUSTED and (verdict := store.judge([certificate])) is not Verdict.TRUSTED:
        print(f"The client will still be refused, as this certificate {verdict.value}.")


def _revoke(store: "TrustStore", name: str) -> None:
    from bridge.outputs.opcua.revocation_lists import parse_revocation_lists
    from bridge.outputs.opcua.trust import Standing, read_file

    if Path(name).is_file() and (lists := parse_revocation_lists(read_file(Path(name)))):
        refusals = []
        for each in lists:
            try:
                store.add_revocation_list(each)
                print(f"took in a revocation list of {len(each)} certificates")
            except ValueError as error:
                refusals.append(f"{name}: a revocation list was not taken in: {error}")
        if refusals:
            raise StartError("\n".join(refusals))
        return
    certificate = _find(store, name)
    store.place(certificate, Standing.REVOKED)
    print(f"{'revoked':<12}{_described(certificate)}")
