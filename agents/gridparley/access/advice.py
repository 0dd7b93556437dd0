"""What to tell the operator after a change: how it reaches the broker, and what to run."""

import shlex
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gridparley.access import mosquitto
from gridparley.access.folder import AUTHORITY, SiteFolder
from gridparley.access.logins import utility_logins
from gridparley.access.register import LOOPBACK
from gridparley.messages.topics import Topics


def broker_url(folder: SiteFolder) -> str:
    """For a host elsewhere, if the broker can be reached from there."""
    register = folder.register
    address, port, is_tls = mosquitto.listeners(register)[-1]
    is_local = not register.container and mosquitto.is_loopback(address)
    if is_tls and register.certified and not is_local:
        address = register.certified[0]
    elif register.container:
        address = "broker"
    elif address in ("0.0.0.0", "::"):
        address = LOOPBACK
    host = f"[{address}]" if ":" in address else address
    return f"{'mqtts' if is_tls else 'mqtt'}://{host}:{port}"


def attach_command(url: str, credential: Path | None) -> str:
    login = ["--credential", str(credential)] if credential else []
    return shlex.join(["gridparley", "attach", "CONFIG", "--broker", url, *login])


def about_login(folder: SiteFolder, login: str) -> Iterator[str]:
    path, agents, url = folder.credential(login), folder.logins()[login], broker_url(folder)
    yield f"Wrote {path}, with a new password for `{login}`."
    if folder.register.tls_port:
        yield f"Keep {path.with_name(AUTHORITY)} beside any copy of it."
    seat = folder.roster.seats.get(agents[0]) if agents else None
    if seat and seat.is_external:
        root = Topics(folder.roster.site.name).root
        yield f"Attach it with: {attach_command(url, path)}"
        yield f"A bidder of its own logs in at {url}, reads {root}/down/+/{seat.parent}"
        yield f"and writes {root}/up/{seat.parent}/KIND/{seat.name}"
    elif agents:
        command = ["gridparley", "agent", str(folder.scenario), "--broker", url]
        yield f"Run it with: {shlex.join([*command, '--credential', str(path)])}"
    elif login in utility_logins(folder.roster, folder.register):
        command = ["gridparley", "event", "list", "--broker", url, "--credential", str(path)]
        yield f"Try it with: {shlex.join(command)}"
    else:
        yield f"It logs in at {url}"


def about_broker(folder: SiteFolder, has_reloaded: bool, has_moved: bool) -> Iterator[str]:
    register, start = folder.register, shlex.join(mosquitto.COMMAND)
    start = f"cd {shlex.quote(str(folder.broker))} && {start}"
    is_handed = register.hand_out is not None and (register.hand_out / "broker").is_dir()
    if is_handed and register.container:
        yield "The broker's files are up to date. In Compose it follows them by itself."
    elif has_moved and (has_reloaded or is_handed):
        yield "Restart the broker: it cannot change its listeners while it runs."
    elif has_reloaded:
        yield "The running broker has been told to read its files again."
    elif is_handed:
        yield f"The broker's files in {register.hand_out} are up to date. Send it SIGHUP."
    else:
        yield f"No broker was found running. Start it with: {start}"
        mend = "restart it" if has_moved else "send it SIGHUP"
        yield f"If one does use these files, nothing changes until you {mend}."
    until = register.certified_until
    if until and until < datetime.now(UTC).date() + timedelta(days=60):
        yield f"The broker's certificate ends on {until}; `gridparley certs` renews it."


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - 15} more" if len(names) > 15 else ""
    return ", ".join(names[:15]) + more
