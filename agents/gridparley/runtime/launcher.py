"""The parent of a run's processes: its broker and its hosts.

It reads one `Launch` from standard input, answers with an `Opening`, and starts the hosts at the
next line. It ends them all when its input closes, so none outlives the run however that ends. If
the run fails, it prints why and ends the rest. Hosts are forked where the system can, which spares
each a second of imports.
"""

import gc
import os
import signal
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Literal

from pydantic import BaseModel
from setproctitle import setproctitle

from gridparley.access.credential import Credential
from gridparley.access.logins import login_for
from gridparley.access.provision import provision
from gridparley.errors import InputError, RunError
from gridparley.gateways.sep2.endpoints import Endpoints
from gridparley.inputs.site import Site
from gridparley.roles.roster import Roster
from gridparley.runtime import bridge, broker
from gridparley.runtime.crew import BROKER, Crew
from gridparley.runtime.link import Address
from gridparley.runtime.post import Post
from gridparley.runtime.serve import serve


class Launch(BaseModel):
    """It comes by pipe, as the broker's password must not show among a process's arguments."""

    site: Site
    hosts: dict[str, list[str]]
    elsewhere: list[str]  # agents that the user runs
    broker: Address | Literal["mosquitto", "embedded"]
    journal: Path
    logs: Path
    state: Path
    speed: float | None


class Opening(BaseModel):
    """The broker that the hosts will use."""

    broker: Address
    credentials: Path | None = None  # a folder of logins that last for this run
    sep2: Endpoints | None = None

    def address(self, login: str) -> Address:
        if self.credentials is None:
            return self.broker
        return Address.parse(str(self.broker), Credential.read(self.credentials / f"{login}.env"))


def _open(launch: Launch, crew: Crew, scratch: Path) -> Opening:
    if isinstance(launch.broker, Address):
        return Opening(broker=launch.broker)
    port, credentials = broker.free_port(), None
    if launch.broker == "embedded":
        crew.fork(BROKER, broker.serve_embedded, port)
    else:
        hosts = launch.hosts | {login_for(agent): [agent] for agent in launch.elsewhere}
        provided = provision(launch.site, scratch, hosts, port=port)
        crew.spawn(BROKER, provided.command, provided.folder.broker)
        credentials = scratch / "credentials"
    deadline = time.monotonic() + 30
    while not broker.is_listening(port):
        crew.check()
        if time.monotonic() > deadline:
            raise RunError("the broker did not start")
        time.sleep(0.02)
    return Opening(broker=Address(broker.LOOPBACK, port), credentials=credentials)


def _certify(launch: Launch, scratch: Path) -> Endpoints | None:
    """Certificates that last for this run, beside its logins."""
    roster = Roster(launch.site)
    if not (launch.speed and roster.sep2_homes):
        return None
    from gridparley.access.registrar import Registrar

    registrar = Registrar(scratch, roster, {login_for(h): [h] for h in roster.sep2_homes})
    registrar.certify()
    bridge.preload()
    return Endpoints(registrar.keyring.folder, (broker.LOOPBACK, broker.free_port()))


def main() -> None:
    setproctitle("gridparley launcher")
    line = sys.stdin.readline()
    if not line:
        return
    launch = Launch.model_validate_json(line)
    crew, is_live = Crew(launch.logs), launch.speed is not None
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    # What exists now lives as long as the process: spare the collector, and share it with forks.
    gc.freeze()
    gc.set_threshold(20_000)
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        try:
            opening = _open(launch, crew, Path(scratch))
            opening.sep2 = _certify(launch, Path(scratch))
            print(opening.model_dump_json(), flush=True)
            if not sys.stdin.readline():
                return
            for host, agents in launch.hosts.items():
                post = Post(
                    site=launch.site,
                    host=host,
                    agents=agents,
                    broker=opening.address(host),
                    journal=launch.journal,
                    speed=launch.speed,
                    state=launch.state if is_live else None,
                    waits_for_broker=is_live,
                    sep2=opening.sep2,
                )
                crew.fork(host, serve, post)
            reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
            reader.start()
            while reader.is_alive():
                crew.check(revive=is_live)
                reader.join(0.05)
        except (InputError, RunError) as error:
            print(error, flush=True)
        finally:
            crew.stop()


if __name__ == "__main__":
    main()
