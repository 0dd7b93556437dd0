"""A site in memory, with a hand on every agent's events."""

import json
from dataclasses import replace

from gridparley.results.trace import Trace
from gridparley.roles.build import pace_for
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, assemble, make_agents


def run(site, meddle):
    """`meddle` sees each agent's event, and returns the one to handle instead, if any."""
    roster, trace = Roster(site), Trace(site)
    host = assemble(roster, "test", Birth(site.start, roster.simulated, pace_for(roster)), None)
    handle = host._handle

    def meddled(agent, event):
        if event := meddle(host, agent, event):
            handle(host.agents[agent.name], event)

    host._handle = meddled
    while not host.is_finished:
        host.work()
        host.advance(min(host.next_alarm, host.next_boundary))
    for record in host.records:
        trace.add(record)
    return trace


def restarted(site, agent, now, memory):
    roster = Roster(site)
    birth = Birth(now, [agent.name], agent.pace, agent.epoch + 1)
    memories = {agent.name: json.loads(json.dumps(memory, allow_nan=False))} if memory else {}
    return make_agents(roster, Fallback(roster), replace(birth, memories=memories))[0]
