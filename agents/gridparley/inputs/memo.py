"""What is worked out once for a scenario, however many roofs and cars ask for it."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from gridparley.inputs.section import Section
from gridparley.inputs.sessions.log import Log
from gridparley.inputs.sunlight import Sunlight
from gridparley.inputs.timeline import Timeline


@dataclass
class Memo:
    scenario: Section = field(default_factory=lambda: Section({}, "scenario"))
    sunlight: dict[Timeline, Sunlight | None] = field(default_factory=dict)
    session_logs: dict[Hashable, Log] = field(default_factory=dict)
    recorded_cars: int = 0  # in fleets, from files of sessions
