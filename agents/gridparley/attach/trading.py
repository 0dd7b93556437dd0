"""Finds the home's market and trades there, run after run. Meanwhile devices control themselves."""

import time
from collections.abc import Callable
from contextlib import closing
from math import inf
from pathlib import Path

from pydantic import ValidationError

from gridparley.attach.home import Home, Place
from gridparley.attach.own_site import own_site
from gridparley.attach.station import HomeStation
from gridparley.errors import InputError, RunError
from gridparley.inputs.site import Site
from gridparley.messages.topics import Topics, device_id, encode
from gridparley.runtime.clock import Clock
from gridparley.runtime.conductor import Roll, digest
from gridparley.runtime.gate import first_problem
from gridparley.runtime.joining import Admission
from gridparley.runtime.journal import run_folder, store_scenario
from gridparley.runtime.link import Link
from gridparley.runtime.live import Adrift, Superseded
from gridparley.runtime.log import logger
from gridparley.runtime.post import Post
from gridparley.runtime.serve import Stopped
from gridparley.runtime.state import State
from gridparley.runtime.terms import Terms

#: A broker that refuses the home is asked again after this long.
REFUSED_S = 10.0

#: A larger difference between this machine's clock and the site's is worth a warning.
SKEW_S = 120.0

#: What is missing is said after this long.
PATIENCE_S = 3.0


class Search:
    """Listens for a live run that has a place for the home."""

    def __init__(self, place: Place) -> None:
        self._place, self._topics = place, Topics(place.site)
        self.filters = [
            self._topics.service(*end) for end in (("roll", "+"), ("terms", encode(place.home)))
        ]
        self._roll: Roll | None = None
        self._terms: Terms | None = None
        self._misfit: str | None = None

    def link(self) -> Link:
        return Link(self._place.broker, [(topic, 0) for topic in self.filters])

    def listen(self, link: Link, seconds: float) -> tuple[Roll, Terms] | None:
        link.follow(self.filters)
        deadline, self._roll = time.monotonic() + seconds, None
        while time.monotonic() < deadline:
            for packet in link.poll(0.1):
                try:
                    if packet.topic == self.filters[1] and packet.payload:
                        self._terms = Terms.model_validate_json(packet.payload)
                    elif self._topics.levels(packet.topic)[0] == "roll" and not packet.retained:
                        self._roll = Roll.model_validate_json(packet.payload)
                        if found := self._found(self._roll):
                            return found
                except ValidationError as error:
                    self._misfit = first_problem(error)
        return None

    def _found(self, roll: Roll) -> tuple[Roll, Terms] | None:
        terms = self._terms
        if terms and roll.speed and roll.origin == terms.origin and roll.now < terms.outline.end:
            return roll, terms
        return None

    @property
    def obstacle(self) -> str:
        """Why the last `listen` found nothing."""
        place, roll = self._place, self._roll
        if self._misfit:
            return f"the site says what this version cannot read ({self._misfit}); upgrade it"
        if roll and roll.state == "waiting":
            return f"{place.site} is not open yet: {roll.reason or 'it waits for its agents'}"
        if roll and roll.site and roll.now >= roll.site.end:
            return f"the scenario of {place.site} is over"
        if roll is None or roll.state != "running" or not roll.speed:
            return f"no site called {place.site} runs in live time at {place.broker}"
        return f"{place.site} has not yet offered a place to an external home called {place.home}"


def trade(
    home: Home, out: Path | None, say: Callable[[str], None], pulse: Callable[[bool], None]
) -> None:
    """Until `pulse` raises."""
    said, was_on = "", False

    def tell(obstacle: str) -> None:
        nonlocal said
        if obstacle != said:
            said = obstacle
            say(f"Local control: {obstacle}.")

    def watch(is_connected: bool) -> None:
        nonlocal was_on
        pulse(is_connected)
        home.check_threads()
        if was_on and not home.trade.is_on:
            say("Local control: no price has come.")
        was_on = home.trade.is_on

    search, own_kw = Search(home.place), home.load.connection_kw or inf
    # The state is locked first, so that a second process on the same home touches no device.
    with closing(State(home.state, "agents")) as state, home.running():
        dry = ", in a dry run that commands nothing" if home.read_only else ""
        say(f"Attached {', '.join(home.sources)}{dry}.")
        while True:
            link = search.link()
            link.pulse = watch
            try:
                link.__enter__()
            except Stopped:
                raise
            except RunError as error:
                tell(str(error))
                deadline = time.monotonic() + (REFUSED_S if "refused the" in str(error) else 1.0)
                while time.monotonic() < deadline:
                    watch(False)
                    time.sleep(0.1)
                continue
            try:
                while True:
                    if found := search.listen(link, PATIENCE_S):
                        said = ""
                        home.load.connection_kw = min(own_kw, found[1].connection_kw)
                        _take_part(home, *found, link, state, out, say)
                    else:
                        tell(search.obstacle)
            finally:
                link.__exit__(None)


def _take_part(
    home: Home,
    roll: Roll,
    terms: Terms,
    link: Link,
    state: State,
    out: Path | None,
    say: Callable[[str], None],
) -> None:
    assert roll.speed is not None and home.load.connection_kw is not None
    place, clock = home.place, Clock(roll.now, roll.speed)
    site = own_site(home, terms, home.load.connection_kw)
    # The agents' state belongs to one run of one configuration.
    roll = roll.model_copy(update={"digest": digest(site)})
    agents = [encode(place.home), *(device_id(place.home, kind) for kind in home.units)]
    journal = _journal(out, site, roll.origin) if out else None
    post = Post(site, agents[0], agents, place.broker, journal, say=say)
    home.around.speed = clock.speed
    say(f"Trading in {place.site} as {place.home}, within {home.load.connection_kw:g} kW.")
    for warning in misfits(home, roll, terms):
        logger().warning(warning)
    admission = Admission(roll, None, [], clock, roll.now >= site.start)
    try:
        HomeStation(home, terms, post, link, admission, state).run([])
    except (Adrift, Superseded):
        return
    finally:
        home.around.speed = 1.0
    say("The site's run is over.")


def _journal(out: Path, site: Site, origin: float) -> Path:
    """A folder for each run; and a further one if the home's devices have changed within it."""
    first, further = (run_folder(out, began) for began in (origin, time.time()))
    try:
        return store_scenario(first, site)
    except InputError:
        return further


def misfits(home: Home, roll: Roll, terms: Terms) -> list[str]:
    """Between the home and its site."""
    found = []
    safe_kw = sum(max(unit.device.safe_kw, 0.0) for unit in home.units.values())
    if safe_kw > terms.fallback_kw:
        found.append(
            f"with no price the devices may draw {safe_kw:g} kW, but the site keeps only "
            f"{terms.fallback_kw:g} kW free for this home; lower `safe_kw`"
        )
    if not roll.is_real_time:
        found.append("the site's clock is not the real time; ready-by times and energies go by it")
    elif (skew_s := abs(roll.now - time.time())) > SKEW_S:
        found.append(f"this machine's clock is {skew_s:.0f} s off the site's, which is followed")
    return found
