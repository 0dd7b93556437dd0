"""Random passwords, and their hashes as Mosquitto 2 reads them."""

import hashlib
import secrets
from base64 import b64decode, b64encode

#: Mosquitto's own default. No stretching is needed, as 192 random bits cannot be guessed.
_ITERATIONS = 101

HASH_PATTERN = r"^\$7\$101\$[A-Za-z0-9+/]{16}\$[A-Za-z0-9+/]{86}==$"


def new_password() -> str:
    return secrets.token_hex(24)


def hash_password(password: str) -> str:
    return _hash(password, secrets.token_bytes(12))


def matches(password: str, hashed: str) -> bool:
    return secrets.compare_digest(_hash(password, b64decode(hashed.split("$")[3])), hashed)


def _hash(password: str, salt: bytes) -> str:
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${b64encode(salt).decode()}${b64encode(key).decode()}"
