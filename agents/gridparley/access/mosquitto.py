"""Mosquitto's folder: what it holds, who may read it, and how to have it read again."""

import os
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from gridparley.access import files
from gridparley.access.register import LOOPBACK, Register
from gridparley.errors import InputError
from gridparley.messages.market import MAX_BYTES
from gridparley.messages.response import LONGEST_EVENT_S
from gridparley.roles.roster import Roster

CONFIG = "mosquitto.conf"
PASSWORDS = "passwords"
ACL = "acl"
CERTIFICATE = "broker.crt"
KEY = "broker.key"
PID = "mosquitto.pid"

#: To be run in the folder. Its paths are relative, so that it can be mounted anywhere.
COMMAND = ("mosquitto", "-c", CONFIG)


def is_loopback(address: str) -> bool:
    try:
        # An IPv6 zone may hold any text, which would go into the configuration.
        return ip_address(address.replace("%", "?")).is_loopback
    except ValueError:
        raise InputError(
            f"--listen takes an IP address of this machine, such as {LOOPBACK}, "
            "or 0.0.0.0 for all of them"
        ) from None


def listeners(register: Register) -> list[tuple[str, int, bool]]:
    """The address and port of each, and whether it speaks TLS."""
    is_local = is_loopback(register.listen)
    for port in (register.port, register.tls_port):
        if port is not None and not 0 < port < 65536:
            raise InputError(f"--port is {port}; it must be from 1 to 65535")
    if register.port == register.tls_port:
        raise InputError(f"port {register.port} cannot be both plain and TLS; give another --port")
    outer = "0.0.0.0" if register.container and is_local else register.listen
    plain = outer if register.container or is_local else LOOPBACK
    if register.tls_port:
        return [(plain, register.port, False), (outer, register.tls_port, True)]
    if plain != outer:
        raise InputError(
            f"a broker on {outer} can be reached from other machines, so it needs TLS; provision "
            f"with --listen {LOOPBACK}, then run `gridparley certs` with --listen {outer}"
        )
    return [(plain, register.port, False)]


def configured_listeners(folder: Path) -> list[str]:
    """Unlike all else, a change to these needs a restart."""
    try:
        lines = (folder / CONFIG).read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    return [line for line in lines if line.startswith("listener ")]


def packet_limit(roster: Roster) -> int:
    """Room for the largest market message, and for a roll or a record that names every agent."""
    # The transactive agent's record may tell of a few events, each home by home and by interval.
    intervals = min(LONGEST_EVENT_S // roster.site.interval_s + 1, roster.site.intervals)
    # The storage aggregator's may hold three contracts for each site, of five numbers an interval.
    slots = min(25 * 3600 // roster.site.interval_s + 1, roster.site.intervals)
    return (
        2 * MAX_BYTES
        + 3 * (1024 + 5 * 25 * slots) * len(roster.traders)
        + 100 * intervals * len(roster.participants)
        + sum(
            (256 + 2 * len(name)) * (4 if seat.commerce else 1)
            + 128 * (len(seat.cars) + len(seat.heat_pumps))
            for name, seat in roster.seats.items()
        )
    )


def install(
    folder: Path, roster: Roster, register: Register, contents: Mapping[str, str], has_pid: bool
) -> None:
    """Write the configuration, and `contents` by file name, for Mosquitto's eyes only."""
    owner = _runs_as(folder)
    if files.is_root() and files.owner_of(folder)[0] == 0 and owner[0] != 0:
        # It may add its pid file, but not replace the configuration that root starts it with.
        os.chown(folder, 0, owner[1])
        folder.chmod(0o1770 if has_pid else 0o755)
    for name, text in contents.items():
        files.write(folder / name, text, owner=owner)
    lines = _settings(roster, register, _user_name(owner[0]), has_pid)
    files.write(folder / CONFIG, "\n".join(lines) + "\n", files.PUBLIC)


def reload(folder: Path) -> bool:
    """Have the Mosquitto that runs in this folder read it again. False if none is found."""
    try:
        pid = int((folder / PID).read_bytes())
        process = Path("/proc", str(pid))
        # A stale file may name any process, and SIGHUP ends most.
        if (process / "comm").read_bytes() != b"mosquitto\n" or not _works_in(process, folder):
            return False
        os.kill(pid, signal.SIGHUP)
    except (OSError, ValueError):
        return False
    return True


def _works_in(process: Path, folder: Path) -> bool:
    try:
        return (process / "cwd").samefile(folder)
    except PermissionError:
        # Hidden once it has dropped root. But a pid is reused only by a process that starts after
        # the last holder wrote it down.
        ticks = int((process / "stat").read_text().rpartition(")")[2].split()[19])
        age_s = float(Path("/proc/uptime").read_text().split()[0]) - ticks / os.sysconf(
            "SC_CLK_TCK"
        )
        return abs(time.time() - age_s - (folder / PID).stat().st_mtime) < 2


def _settings(roster: Roster, register: Register, user: str | None, has_pid: bool) -> list[str]:
    limit = packet_limit(roster)
    lines = [
        "# Gridparley replaces this file at each change. Start Mosquitto in this folder.",
        *([f"user {user}"] if user else []),
        *([f"pid_file {PID}"] if has_pid else []),
        "allow_anonymous false",
        f"password_file {PASSWORDS}",
        f"acl_file {ACL}",
        "persistence false",
        "# Or what a revoked login retained would still be handed out.",
        "check_retain_source true",
        "sys_interval 0",
        "# Without this a round trip takes 44 ms instead of 1.",
        "set_tcp_nodelay true",
        f"max_packet_size {limit}",
        "# The default of 1,000 silently drops part of a burst of bids.",
        f"max_queued_messages {100_000 + 10 * len(roster.seats)}",
        f"max_queued_bytes {min(64 * limit, 2**29)}",
    ]
    for address, port, is_tls in listeners(register):
        lines += [
            "",
            f"listener {port} {address}",
            "# Or any login could throw another off, by taking its client id.",
            "use_username_as_clientid true",
            "max_qos 1",
        ]
        if is_tls:
            lines += [f"certfile {CERTIFICATE}", f"keyfile {KEY}", "tls_version tlsv1.2"]
    return lines


def _runs_as(folder: Path) -> files.Owner:
    """Started as root, Mosquitto becomes another user before it reads its passwords."""
    if sys.platform == "win32":
        return files.owner_of(folder)
    import pwd

    if not files.is_root():
        return os.geteuid(), os.getegid()
    if files.owner_of(folder)[0] == 0:
        for name in ("mosquitto", "nobody"):
            with suppress(KeyError):
                return pwd.getpwnam(name).pw_uid, pwd.getpwnam(name).pw_gid
    return files.owner_of(folder)


def _user_name(uid: int) -> str | None:
    if sys.platform != "win32":
        import pwd

        with suppress(KeyError):
            return pwd.getpwuid(uid).pw_name
    return None
