"""Give each of a site's hosts a login, and its broker the rules that hold them to their agents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gridparley.access import files, mosquitto
from gridparley.access.credential import Credential
from gridparley.access.folder import SiteFolder
from gridparley.access.logins import hosts_by_role
from gridparley.access.register import Register
from gridparley.errors import InputError
from gridparley.inputs.site import PLANT, Site
from gridparley.roles.roster import Roster


@dataclass(frozen=True)
class Provision:
    """Start the broker with `subprocess.Popen(command, cwd=folder.broker)`."""

    folder: SiteFolder
    credentials: dict[str, Credential]  # by login: the hosts, `observer`, and external homes
    command: Sequence[str] = mosquitto.COMMAND


def provision(
    site: Site,
    folder: Path,
    hosts: Mapping[str, Sequence[str]] | None = None,
    *,
    port: int | None = None,
    listen: str | None = None,
    container: bool = False,
    hand_out: Path | None = None,
) -> Provision:
    """`hosts` gives the agents of each; by default each role has one, and so has the plant.

    `port`, `listen` and `hand_out` stay as they were unless they are given.
    """
    roster = Roster(site)
    if hosts is None:
        hosts = hosts_by_role(roster) | {PLANT: [PLANT]}
    try:
        if hand_out and not hand_out.is_dir():
            raise InputError(f"--hand-out names {hand_out}, which is not a folder; make it first")
        stored = SiteFolder.register_in(folder)
        if not stored.exists():
            # So that a refusal leaves nothing behind.
            mosquitto.listeners(_with(Register(), port, listen, container))
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    with files.changing(folder):
        register = Register.read(stored) if stored.exists() else _first_register(folder)
        register = _with(register, port, listen, container)
        mosquitto.listeners(register)
        register.hosts = {host: list(agents) for host, agents in hosts.items()}
        register.enrolled = {
            name: role
            for name, role in register.enrolled.items()
            if name in roster.seats and roster.seats[name].role == role
        }
        if hand_out:
            register.hand_out = hand_out.resolve()
        elif register.hand_out and not register.hand_out.is_dir():
            register.hand_out = None
        kept = SiteFolder(folder, roster, Register.model_validate(register.model_dump()))
        credentials = kept.save()
        files.write(kept.scenario, site.model_dump_json(), files.PUBLIC)
        return Provision(kept, credentials)


def _with(register: Register, port: int | None, listen: str | None, container: bool) -> Register:
    given = {"port": port, "listen": listen, "container": container}
    return register.model_copy(update={k: v for k, v in given.items() if v is not None})


def _first_register(folder: Path) -> Register:
    for theirs in (
        folder / "scenario.json",
        *folder.glob("credentials/*.env"),
        *folder.glob("broker/*"),
    ):
        if theirs.exists():
            raise InputError(
                f"{folder} has {theirs.relative_to(folder)} but no register.json, which says who "
                "is enrolled and revoked; restore that, or name a new folder with --site"
            )
    register = Register()
    # From here on, a command that is cut short can simply be run again.
    files.write(SiteFolder.register_in(folder), register.model_dump_json(indent=1))
    return register
