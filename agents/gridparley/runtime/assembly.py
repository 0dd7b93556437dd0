"""Put a host together: its agents, their devices and its journal."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from gridparley.inputs.site import PLANT
from gridparley.roles.agent import Pace
from gridparley.roles.build import Builder
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime.host import Host, Port
from gridparley.runtime.journal import Journal
from gridparley.runtime.plant import Plant


def assemble(
    roster: Roster,
    host: str,
    names: Sequence[str],
    pace: Pace,
    journal_folder: Path | None,
    now: float,
    epoch: int = 0,
    remote_ports: Mapping[str, Port] | None = None,
) -> Host:
    """The host simulates its agents' devices, unless they are behind `remote_ports`.

    The name PLANT among `names` makes it the one that simulates every device.
    """
    fallback = Fallback(roster)
    builder = Builder(roster, fallback, pace)
    agents = [builder.agent(name) for name in names if name != PLANT]
    for agent in agents:
        agent.epoch = epoch
    plant = None
    if PLANT in names or remote_ports is None:
        plant = Plant(roster, roster.simulated if PLANT in names else names, fallback)
    journal = None
    if journal_folder:
        header = {"site": roster.site.name, "agents": names, "epoch": epoch, "pace": asdict(pace)}
        journal = Journal(journal_folder, host, header)
    ports = plant.models if plant else remote_ports
    return Host(roster, agents, ports or {}, plant, journal, now)
