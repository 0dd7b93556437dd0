"""A site's own certificate authority, and the certificates that it gives."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gridparley.access import files, mosquitto
from gridparley.access.folder import AUTHORITY, SiteFolder
from gridparley.access.register import LOOPBACK, TLS_PORT
from gridparley.errors import InputError
from gridparley.inputs.text import quoted

AUTHORITY_KEY = "authority.key"
ALWAYS_NAMED = ("localhost", LOOPBACK, "broker")

_AUTHORITY_LIFE = timedelta(days=20 * 365)
_BROKER_LIFE = timedelta(days=2 * 365)
_SLOW_CLOCK = timedelta(days=1)
_HOST_NAME = re.compile(
    r"(?=.{1,253}$)([a-z0-9_]([a-z0-9_-]*[a-z0-9])?\.)*[a-z]([a-z0-9_-]*[a-z0-9])?"
)

Key = ec.EllipticCurvePrivateKey


def certify(
    folder: SiteFolder, names: Sequence[str], port: int | None = None, listen: str | None = None
) -> bool:
    """Make or renew the broker's certificate. What is not given stays as it was.

    Returns whether the authority is new, so that every host needs its certificate.
    """
    register = folder.register
    register.certified = list(names) or register.certified
    register.tls_port = (register.tls_port or TLS_PORT) if port is None else port
    register.listen = register.listen if listen is None else listen
    mosquitto.listeners(register)
    hosts = alternatives((*register.certified, *ALWAYS_NAMED))

    is_new = not (folder.authority / AUTHORITY).exists()
    if is_new:
        found_authority(files.private_folder(folder.authority), folder.roster.site.name)
    _, authority = _read_authority(folder.authority)
    # Kept on renewal: a broker that reloads between two new files would find them at odds.
    key_file = files.private_folder(folder.broker) / mosquitto.KEY
    key = (None if is_new else _read_key(key_file)) or _new_key(key_file)
    certificate = issue(folder.authority, "Gridparley broker", key, _BROKER_LIFE, hosts)
    _write(folder.broker / mosquitto.CERTIFICATE, certificate)
    register.certified_until = min(c.not_valid_after_utc for c in (certificate, authority)).date()
    folder.save()
    return is_new


def issue(
    folder: Path, name: str, key: Key, life: timedelta, hosts: Sequence[x509.GeneralName]
) -> x509.Certificate:
    """From the authority in `folder`: for a server with these `hosts`, or for a client if none."""
    signer, authority = _read_authority(folder)
    draft = _draft(_name(name), authority.subject, key, life, is_authority=False)
    if hosts:
        draft = draft.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    use = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
    issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    return (
        draft.add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        .add_extension(issuer_key, critical=False)
        .sign(signer, hashes.SHA256())
    )


def alternatives(names: Sequence[str]) -> list[x509.GeneralName]:
    return list(dict.fromkeys(map(_alternative, names)))


def _alternative(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(name))
    except ValueError:
        pass
    try:
        host = name.removesuffix(".").encode("idna").decode().lower()
    except UnicodeError:
        host = ""
    if not _HOST_NAME.fullmatch(host):
        raise InputError(
            f"{quoted(name)} is neither a host name nor an IP address; "
            "give --name as clients will, without mqtts://, https:// or a port"
        )
    return x509.DNSName(host)


def found_authority(folder: Path, site: str) -> None:
    key = _new_key(folder / AUTHORITY_KEY)
    name = _name(f"Gridparley site {site}")
    draft = _draft(name, name, key, _AUTHORITY_LIFE, is_authority=True)
    _write(folder / AUTHORITY, draft.sign(key, hashes.SHA256()))


def _read_authority(folder: Path) -> tuple[Key, x509.Certificate]:
    key = _read_key(folder / AUTHORITY_KEY)
    try:
        certificate = x509.load_pem_x509_certificate((folder / AUTHORITY).read_bytes())
    except ValueError:
        certificate = None
    if not key or not certificate or certificate.public_key() != key.public_key():
        raise InputError(
            f"{folder} needs both {AUTHORITY} and its {AUTHORITY_KEY}; put them back, or remove "
            "that folder for a new authority, whose certificate every host then needs"
        )
    return key, certificate


def _draft(
    subject: x509.Name, issuer: x509.Name, key: Key, life: timedelta, is_authority: bool
) -> x509.CertificateBuilder:
    """With the extensions that strict verification, the default since Python 3.13, asks for."""
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _SLOW_CLOCK)
        .not_valid_after(now + life)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _name(text: str) -> x509.Name:
    fitting = text.encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, fitting)])


def generate_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def key_pem(key: Key) -> str:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    ).decode()


def pem(certificate: x509.Certificate) -> str:
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def _new_key(path: Path) -> Key:
    key = generate_key()
    files.write(path, key_pem(key))
    return key


def _read_key(path: Path) -> Key | None:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except (FileNotFoundError, TypeError, ValueError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, Key) else None


def _write(path: Path, certificate: x509.Certificate) -> None:
    files.write(path, pem(certificate), files.PUBLIC)
