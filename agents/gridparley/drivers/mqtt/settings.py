"""A device's broker and topics, as a configuration names them."""

import ssl
from dataclasses import replace
from pathlib import Path

from gridparley.drivers.secrets import path_in, read_secret, secret_keys
from gridparley.errors import InputError
from gridparley.inputs.section import Section
from gridparley.runtime.link import Address

BROKER_KEYS = ("broker", "username", *secret_keys("password"), "ca_file")

LONGEST_TOPIC = 500


def read_broker(section: Section, folder: Path) -> Address:
    url = section.text("broker", default="mqtt://127.0.0.1")
    if "@" in url:
        raise section.error("broker", "holds a login; use `username` and `password_env`")
    try:
        address = Address.parse(url if "://" in url else f"mqtt://{url}")
    except InputError:
        raise section.error("broker", "takes mqtt://HOST[:PORT] or mqtts://HOST[:PORT]") from None
    username = section.text("username") if "username" in section else None
    if username is None:
        section.refuse(secret_keys("password"), "needs a `username`; add it")
    if not address.tls:
        section.refuse(("ca_file",), "needs a `broker` that begins with mqtts://")
    # What `parse` has found in the environment is the market's login, which must not go here.
    return replace(
        address,
        username=username,
        password=read_secret(section, "password", folder),
        ca_file=read_ca_file(section, folder),
    )


def read_ca_file(section: Section, folder: Path) -> Path | None:
    if "ca_file" not in section:
        return None
    path = path_in(section, "ca_file", folder)
    try:
        ssl.create_default_context(cafile=path)
    except OSError as error:
        why = "it is no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise section.error("ca_file", f"names {path}, which cannot be used: {why}") from None
    return path


def read_topic(section: Section, key: str, example: str, default: str | None = None) -> str:
    topic = section.text(key, example, default)
    if "+" in topic or "#" in topic:
        raise section.error(key, f"holds a wildcard, + or #; name one topic, such as {example}")
    if len(topic) > LONGEST_TOPIC:
        raise section.error(key, f"has {len(topic)} characters; use at most {LONGEST_TOPIC}")
    return topic


def read_prefix(section: Section, key: str, example: str, default: str | None = None) -> str:
    """A topic that further levels are added to."""
    if prefix := read_topic(section, key, example, default).rstrip("/"):
        return prefix
    raise section.error(key, f"has no name in it; write one, such as {example}")
