"""Mutual TLS 1.2 with the standard's mandatory cipher suite, and nothing else."""

import ssl
from pathlib import Path

from cryptography import x509

from gridparley.access.devices import is_fit, lfdi_of
from gridparley.errors import InputError

# OpenSSL 3.2 and later rate this suite's short tag below level 1. Level 0 also lets weak
# certificates pass, so `peer_lfdi` looks at the peer's itself.
CIPHER = "ECDHE-ECDSA-AES128-CCM8:@SECLEVEL=0"


def context(
    is_server: bool, certificate: Path, authority: Path, key: Path | None = None
) -> ssl.SSLContext:
    """Without `key`, that is in the certificate's file."""
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT)
    made.minimum_version = made.maximum_version = ssl.TLSVersion.TLSv1_2
    made.set_ciphers(CIPHER)
    made.set_ecdh_curve("prime256v1")
    made.options |= ssl.OP_NO_RENEGOTIATION
    made.verify_mode = ssl.CERT_REQUIRED
    # So that one device's own certificate can be trusted, without all that its maker signs.
    made.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        made.load_cert_chain(certificate, key, password="")
    except OSError as error:
        files = f"{certificate} and {key}" if key else certificate
        why = "not a PEM certificate with its unencrypted key"
        raise InputError(f"cannot use {files}: {_reason(error, why)}") from None
    try:
        made.load_verify_locations(authority)
    except OSError as error:
        why = _reason(error, "not a PEM certificate")
        raise InputError(f"cannot use {authority}: {why}") from None
    return made


def peer_lfdi(connection: ssl.SSLObject | None) -> str | None:
    der = connection.getpeercert(binary_form=True) if connection else None
    try:
        certificate = x509.load_der_x509_certificate(der or b"")
    except ValueError:
        return None
    return lfdi_of(certificate) if is_fit(certificate) else None


def _reason(error: OSError, otherwise: str) -> str:
    return otherwise if isinstance(error, ssl.SSLError) else str(error.strerror)
