"""Passwords and tokens, which never stand in a configuration."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from gridparley.errors import InputError
from gridparley.inputs.section import Section
from gridparley.inputs.text import read_text

#: Those that were read. A shorter one would garble more than it hid.
_KNOWN: set[str] = set()
_SHORTEST = 4


def without_secrets(text: str) -> str:
    """A library's error may quote a request, secret and all."""
    for secret in _KNOWN:
        text = text.replace(secret, "…").replace(quote(secret, safe=""), "…")
    return text


def secret_keys(name: str) -> tuple[str, str]:
    return f"{name}_env", f"{name}_file"


def read_secret(section: Section, name: str, folder: Path) -> str | None:
    """None if the section names none."""
    secret = _find(section, name, folder)
    if secret and len(secret) >= _SHORTEST:
        _KNOWN.add(secret)
    return secret


def _find(section: Section, name: str, folder: Path) -> str | None:
    """No message repeats what may be the secret itself."""
    from_env, from_file = secret_keys(name)
    if from_env in section:
        section.refuse((from_file,), f"does not go with `{from_env}`; remove one")
        variable = section.text(from_env)
        if value := os.environ.get(variable):
            return value
        if not re.fullmatch(r"[A-Z_][A-Z0-9]*(_[A-Z0-9]+)+|[A-Z]+", variable):
            raise section.error(
                from_env, f"names no variable that is set; give a variable's name, not the {name}"
            )
        raise section.error(from_env, f"names {variable}, which is not set; set it to the {name}")
    if from_file not in section:
        return None
    try:
        text, _ = read_text(path_in(section, from_file, folder), max_mb=1)
    except InputError as error:
        raise section.fault(str(error), from_file) from None
    if not text.strip():
        raise section.error(from_file, f"names an empty file; put the {name} in it")
    return text.strip("\r\n")


def path_in(section: Section, key: str, folder: Path) -> Path:
    """`~` and variables work, such as systemd's $CREDENTIALS_DIRECTORY."""
    return folder / Path(os.path.expandvars(section.text(key))).expanduser()
