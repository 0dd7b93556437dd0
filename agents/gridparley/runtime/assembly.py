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
from gridparley.runtime.host import Host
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
    legacies: Mapping[str, Memory] | None = None  # what outlasted the run before


def make_agents(roster: Roster, fallback: Fallback, birth: Birth) -> list[Agent]:
    builder = Builder(roster, fallback, birth.pace)
    agents = [builder.agent(name) for name in birth.agents if name != PLANT]
    for agent in agents:
        agent.epoch = birth.epoch
        if birth.legacies and agent.name in birth.legacies:
            agent.inherit(birth.legacies[agent.name])
        if birth.memories is not None:
            agent.rejoin(birth.at, birth.memories.get(agent.name))
    return agents


def open_journal(
    roster: Roster, host: str, birth: Birth, folder: Path | None, patient: bool = False
) -> Journal | None:
    return Journal(folder, roster.site, host, asdict(birth), patient) if folder else None


def assemble(roster: Roster, host: str, birth: Birth, journal_folder: Path | None) -> Host:
    """A host that simulates its agents' devices."""
    fallback = Fallback(roster)
    agents, plant = make_agents(roster, fallback, birth), Plant(roster, birth.agents, fallback)
    journal = open_journal(roster, host, birth, journal_folder)
    return Host(roster, agents, plant.models, plant, journal, birth.at)
