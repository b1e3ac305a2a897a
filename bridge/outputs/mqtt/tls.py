"""The TLS context for an mqtts:// broker."""

import ssl

from bridge.config.outputs.mqtt import TlsSettings
from bridge.model.errors import StartError


def make_context(settings: TlsSettings) -> ssl.SSLContext:
    """It reads files, so call it off the loop."""
    try:
        context = ssl.create_default_context(cafile=settings.ca)
    except OSError as error:
        cause = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
        raise StartError(f"mqtt.tls.ca: cannot use {settings.ca}: {cause}") from None
    # Python 3.13 began to refuse the plain certificates that plants make with openssl's defaults.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if not settings.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if settings.certificate:
        # Given no password at all, OpenSSL would ask for one on the terminal.
        password = settings.key_password.get_secret_value() if settings.key_password else ""
        try:
            context.load_cert_chain(settings.certificate, settings.key, password)
        except (OSError, ValueError) as error:
            files = " and ".join(str(path) for path in (settings.certificate, settings.key) if path)
            cause = (
                "it takes a certificate and its own key in PEM form, and `key_password` if that is encrypted"
            )
            if isinstance(error, OSError) and not isinstance(error, ssl.SSLError):
                cause = error.strerror
            raise StartError(f"mqtt.tls: cannot use {files}: {cause}") from None
    return context
