"""`gridparley agent`: some of a site's agents in this process."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gridparley.app.options import Live, Scenario, Settings, Speed, live_speed
from gridparley.errors import InputError, RunError

app = typer.Typer()


@app.command()
def agent(
    scenario: Scenario,
    broker: Annotated[str, typer.Option(metavar="URL", help="mqtt:// or mqtts://.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[AGENT]...", help="Such as no-7 or no-7.ev.")
    ] = None,
    role: Annotated[
        list[str] | None, typer.Option("--role", metavar="ROLE", help="Every agent of a role.")
    ] = None,
    credential: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A login from `provision` or `enrol`. By default, all its agents run.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep a journal there.")] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="In live time, keep plans and history there. Default: OUT/state."
        ),
    ] = None,
    live: Live = False,
    speed: Speed = None,
    service: Annotated[
        bool,
        typer.Option("--service", help="With --live: wait for the broker, and outlast each run."),
    ] = False,
    health: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Touch it each second, while connected.")
    ] = None,
    sep2_certs: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For IEEE 2030.5. Default: sep2, beside the credential."),
    ] = None,
    sep2_listen: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS[:PORT]", help="Where its server listens. Default: 127.0.0.1:8443."
        ),
    ] = None,
    sep2_server: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Where homes find that server. Default: https://127.0.0.1:8443."
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """Run the named agents, or a role, of a scenario in this process.

    The market starts when all its agents have joined. The auctioneer's process sets the clock, and
    the others follow it.
    """
    from gridparley.access.credential import Credential
    from gridparley.gateways.sep2.endpoints import Endpoints, listen_address, server_url
    from gridparley.inputs.scenario import load_site
    from gridparley.roles.roster import Roster
    from gridparley.runtime import deployment, journal
    from gridparley.runtime.link import Address
    from gridparley.runtime.post import Post
    from gridparley.runtime.serve import Stopped, serve, stoppable

    pace, address = live_speed(live, speed), Address.parse(broker)
    if service and not live:
        raise InputError("--service needs --live")
    keyring = sep2_certs or (credential and credential.with_name("sep2"))
    places = listen_address(sep2_listen), sep2_server and server_url(sep2_server, "--sep2-server")
    vitals = _Vitals(health, [Path(scenario), credential] if service else [])
    site = load_site(scenario, settings or (), live)
    roster = Roster(site)
    chosen = deployment.select(roster, names or (), role or (), allow_empty=service)
    # An empty role has no credential.
    login = Credential.read(credential) if credential and (chosen or not role) else None
    if login and login.agents is not None:
        for name in deployment.select(roster, names or ()):
            if name not in login.agents:
                raise InputError(f"{credential} is not the login of {name}")
        own = chosen or deployment.select(roster, login.agents)
        chosen = [name for name in own if name in login.agents]
    if not chosen and not (service and role):
        raise InputError("name an agent or a --role; `gridparley check --agents` lists them")
    if "auctioneer" in chosen:
        deployment.check_clock(roster, pace)
    journal.rotation_bytes()

    with suppress(*([Stopped] if service else [])):
        if not chosen:
            say("No agent has that role here, so there is nothing to do.")
            pulse = stoppable(vitals.pulse)
            while True:
                pulse(True)
                time.sleep(0.5)
        post = Post(
            site=site,
            host=login.username if login else deployment.host_name(chosen),
            agents=chosen,
            broker=Address.parse(broker, login) if login else address,
            journal=journal.store_scenario(out / "journal", site) if out and not service else out,
            speed=pace,
            state=state or (out / "state" if out and live else None),
            is_service=service,
            waits_for_broker=service,
            sep2=Endpoints(keyring, *places) if keyring else None,
            say=say,
            pulse=vitals.pulse,
        )
        serve(post)


def say(line: str) -> None:
    with suppress(OSError):
        print(line, flush=True)


class _Vitals:
    """Shows that the process is well, and ends it when a file that it was started from changes."""

    def __init__(self, health: Path | None, sources: list[Path | None]) -> None:
        self._health, self._next = health, 0.0
        self._sources = {path: _content(path) for path in sources if path}
        self._stamps = {path: _stamp(path) for path in self._sources}

    def pulse(self, is_connected: bool) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + 1
        if self._health and is_connected:
            with suppress(OSError):
                self._health.touch()
        for path, content in self._sources.items():
            if (stamp := _stamp(path)) != self._stamps[path]:
                self._stamps[path] = stamp
                if _content(path) != content:
                    raise RunError(f"{path} has changed, so this process must start again")


def _stamp(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_mtime_ns
    return None


def _content(path: Path) -> int | None:
    with suppress(OSError):
        return hash(path.read_bytes())
    return None
