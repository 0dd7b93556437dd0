"""IEEE 2030.5, also called SEP 2: the transactive agent's server, and a client."""

from importlib.util import find_spec

from gridparley.errors import InputError


def is_installed() -> bool:
    return all(map(find_spec, ("aiohttp", "lxml", "pydantic_xml")))


def require() -> None:
    if not is_installed():
        raise InputError("IEEE 2030.5 needs an extra: pip install 'gridparley[sep2]'")
