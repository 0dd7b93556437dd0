"""Put a host together: its agents, their devices and its journal."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from gridparley.inputs.site import PLANT
from gridparley.markets.horizon import Memory
from gridparley.roles.agent import Agent, Pace
from gridparley.roles.build import Builder
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime.host import Host, Port
from gridparley.runtime.journal import Journal
from gridparley.runtime.plant import Plant


@dataclass(frozen=True)
class Birth:
    """With the scenario, all that shapes a host's agents. It heads the journal."""

    at: float
    agents: Sequence[str]  # PLANT among them for the live plant
    pace: Pace
    epoch: int = 0
    memories: Mapping[str, Memory] | None = None  # None unless the run was already under way


def make_agents(roster: Roster, fallback: Fallback, birth: Birth) -> list[Agent]:
    builder = Builder(roster, fallback, birth.pace)
    agents = [builder.agent(name) for name in birth.agents if name != PLANT]
    for agent in agents:
        agent.epoch = birth.epoch
        if birth.memories is not None:
            agent.rejoin(birth.at, birth.memories.get(agent.name))
    return agents


def assemble(
    roster: Roster,
    host: str,
    birth: Birth,
    journal_folder: Path | None,
    remote_ports: Mapping[str, Port] | None = None,
    plant: Plant | None = None,
) -> Host:
    """The host simulates its agents' devices; in live time they are behind `remote_ports`."""
    fallback, is_live = Fallback(roster), remote_ports is not None
    agents = make_agents(roster, fallback, birth)
    if remote_ports is None:
        plant = Plant(roster, birth.agents, fallback)
    journal = None
    if journal_folder:
        journal = Journal(journal_folder, roster.site, host, asdict(birth), patient=is_live)
    ports = remote_ports or (plant.models if plant else {})
    return Host(roster, agents, ports, plant, journal, birth.at)
