"""From the configuration of `gridparley attach` to a home that is ready to start."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize
from urllib.parse import unquote

from gridparley.access.credential import Credential
from gridparley.attach import written
from gridparley.attach.discovery import read_discovery
from gridparley.attach.home import Home, Place
from gridparley.attach.metering import BaseLoad
from gridparley.attach.notebook import Notebook
from gridparley.attach.unit import Surroundings
from gridparley.attach.wishes import Owner
from gridparley.drivers.secrets import path_in
from gridparley.errors import InputError
from gridparley.inputs.demand_response import read_participation
from gridparley.inputs.document import Keys, override, parse_yaml
from gridparley.inputs.programme import Participation
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.site import RESERVED_NAMES
from gridparley.inputs.stored import newer_version
from gridparley.inputs.text import quoted, read_text
from gridparley.messages.topics import encode
from gridparley.runtime.journal import file_name
from gridparley.runtime.link import Address

VERSION = 1
MAX_MB = 1

_KEYS = (
    "version",
    "market",
    *written.KINDS,
    "meter",
    "load_kw",
    "connection_kw",
    "demand_response",
    "home_assistant",
)


def read_config(path: Path, overrides: Sequence[str] = ()) -> Section:
    text, _ = read_text(path, MAX_MB)
    document = parse_yaml(text, str(path))
    if not isinstance(document, Keys) or "grid" in document:
        raise InputError(
            f"{path} is not a configuration for hardware, which has keys such as `market` and "
            "`ev`; configs/hardware has examples"
        )
    for setting in overrides:
        if re.search(r"://.*@|(password|token)=", setting, re.IGNORECASE):
            raise InputError("--set takes no login or secret; use --credential, or a key in `_env`")
        document = override(document, setting)
    config = Section(document, str(path))
    if (version := config.whole("version", VERSION, low=1, high=10**9)) > VERSION:
        raise config.error("version", newer_version(version))
    config.allow(*_KEYS)
    if not any(kind in config for kind in (*written.KINDS, "meter")):
        raise config.fault(f"it has no device; add one of {', '.join(written.KINDS)} and meter")
    return config


def read_place(config: Section, folder: Path, url: str | None, credential: Path | None) -> Place:
    """`url` and `credential` come from the command line, and go before the file's."""
    config.raw("market", "{site: open-street, home: my-home}")
    market = config.section("market")
    market.allow("broker", "site", "home", "credential")
    if credential is None and "credential" in market:
        credential = path_in(market, "credential", folder)
    login = Credential.read(credential) if credential else None
    if url:
        broker = Address.parse(url, login)
    elif "@" in (written_url := market.text("broker", default="mqtt://127.0.0.1")):
        raise market.error("broker", "holds a login; put that in a file, and name it `credential`")
    else:
        try:
            broker = Address.parse(written_url, login)
        except InputError:
            raise market.error(
                "broker", "takes mqtt://HOST[:PORT] or mqtts://HOST[:PORT]"
            ) from None
    own = unquote(login.agents[0]) if login and login.agents else None
    site, home = _name(market, "site", "open-street", None), _name(market, "home", "my-home", own)
    if home in RESERVED_NAMES:
        raise market.error("home", f"is {quoted(home)}, which no home can be called")
    if login and login.agents and encode(home) not in login.agents:
        raise market.error("home", f"is {quoted(home)}, but {credential} is the login of {own}")
    return Place(broker, site, home)


def read_home(config: Section, folder: Path, place: Place, state: Path, read_only: bool) -> Home:
    notebook = Notebook(state, read_only)
    around = Surroundings(Owner(written.wishes(config), notebook), notebook)
    maker = written.Maker(folder, read_only, around)
    units = {
        kind: maker.unit(kind, config.section(kind)) for kind in written.KINDS if kind in config
    }
    connection_kw, meter = config.optional("connection_kw"), None
    if "meter" in config:
        # A meter by itself may be a whole street's, whose homes can generate.
        may_export = not units or "pv" in units or "battery" in units
        meter = maker.meter(config.section("meter"), connection_kw, may_export)
    load = BaseLoad(meter, list(units.values()), config.optional("load_kw", low=0), connection_kw)
    around.room = load.room
    choices = read_participation(config, has_programme=True) or Participation()
    if choices.transport != "mqtt":
        raise config.section("demand_response").error("transport", "can only be mqtt here")
    home = Home(place, units, load, around, choices, state, read_only)
    home.discovery = read_discovery(config, folder, home)
    return home


def usual_state(place: Place) -> Path:
    """Where systemd or the desktop keeps a program's state."""
    base = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
    shared = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gridparley"
    return (Path(base) if base else shared).joinpath(
        *(file_name(encode(name)) for name in (place.site, place.home))
    )


def _name(market: Section, key: str, example: str, default: str | None) -> str:
    name = normalize("NFC", market.text(key, example, default))
    if len(name) > MAX_NAME:
        raise market.error(key, f"has {len(name)} characters; a name has at most {MAX_NAME}")
    return name
