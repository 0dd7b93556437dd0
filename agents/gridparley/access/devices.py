"""IEEE 2030.5's identities, and the folder of certificates that a host reads."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal, Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import BaseModel, Field, ValidationError

from gridparley.access.logins import login_for
from gridparley.errors import InputError
from gridparley.inputs.stored import newer_version
from gridparley.inputs.text import quoted, read_text


@dataclass(frozen=True)
class Keyring:
    """A `.pem` holds a key and its certificate."""

    folder: Path

    @property
    def authority(self) -> Path:
        return self.folder / "authority.crt"

    @property
    def server(self) -> Path:
        return self.folder / "transactive.pem"

    @property
    def devices(self) -> Path:
        return self.folder / "devices.json"

    def of(self, home: str) -> Path:
        return self.folder / f"{login_for(home)}.pem"


class Device(BaseModel):
    lfdi: Annotated[str, Field(pattern="^[0-9A-F]{40}$")] | None  # None once it is revoked
    login: str | None = None  # that spoke for the home when it was registered
    trusted: str | None = None  # a third party's certificate, or its issuer's, as PEM


class Devices(BaseModel):
    """Which certificate speaks for each home: `devices.json`, a stored format without secrets."""

    version: Literal[1] = 1
    names: list[str] = []  # the server's, as the user gave them
    homes: dict[str, Device] = {}

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(read_text(path, max_mb=100)[0])
        except ValidationError as error:
            faults = (f["input"] for f in error.errors() if f["loc"] == ("version",))
            if isinstance(version := next(faults, None), int) and version > 1:
                raise InputError(f"{path}: `version` {newer_version(version)}") from None
            raise InputError(
                f"{path} is damaged; restore it, or remove it and run `gridparley sep2 certs`"
            ) from None


def read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        with path.open("rb") as file:
            data = file.read(1_000_000)
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{path} holds no certificate, in PEM or DER") from None


def is_fit(certificate: x509.Certificate) -> bool:
    """The standard allows only keys on P-256, signed with SHA-256."""
    try:
        key, digest = certificate.public_key(), certificate.signature_hash_algorithm
    except (UnsupportedAlgorithm, ValueError):
        return False
    is_p256 = isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)
    return is_p256 and isinstance(digest, hashes.SHA256)


def lfdi_of(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()[:40].upper()


def parse_lfdi(text: str) -> str:
    digits = "".join(sign for sign in text.upper() if sign not in "-: ")
    if len(digits) != 40 or digits.strip("0123456789ABCDEF"):
        raise InputError(f"{quoted(text)} is not an LFDI, which has 40 hexadecimal digits")
    return digits


def sfdi_of(lfdi: str) -> int:
    return _with_check_digit(int(lfdi[:9], 16))


def pin_of(lfdi: str) -> int:
    """It lets a device see that it has reached the server that registered it, and is no secret."""
    return _with_check_digit(int(sha256(lfdi.encode()).hexdigest(), 16) % 90_000 + 10_000)


def _with_check_digit(number: int) -> int:
    return number * 10 + -sum(map(int, str(number))) % 10
