"""What `run --live` says and checks before its market opens."""

import time
from collections.abc import Iterator
from pathlib import Path

from gridparley.access.advice import attach_command
from gridparley.access.logins import login_for
from gridparley.errors import InputError
from gridparley.inputs import feeds
from gridparley.inputs.present import is_real_time
from gridparley.inputs.site import Site
from gridparley.results.comparison import local_time
from gridparley.roles.roster import Roster

#: A stored scenario cannot lose its past, so `run` takes it only this long after its start.
LATEST_S = 3600


def check_start(site: Site, speed: float | None) -> None:
    if is_real_time(site, speed, now := time.time()) and now > site.start + LATEST_S + 60:
        raise InputError(
            f"this stored scenario began at {local_time(site, site.start)}, and its results would "
            "be of hours that never ran; run the original scenario, which then starts now"
        )


def about_time(site: Site, speed: float | None) -> Iterator[str]:
    now, start = time.time(), local_time(site, site.start)
    if is_real_time(site, speed, now):
        opens = f"The market opens at {start}, and runs" if now < site.start else "The market runs"
        yield f"{opens} in real time until {local_time(site, site.end)}, or until Ctrl-C."
    elif speed == 1:
        yield f"The site's clock starts at {start}. For the real time, write `start: now`."
    yield from feeds.describe(site) if speed else ()


def invitations(site: Site, broker: str, credentials: Path | None) -> Iterator[str]:
    for name, seat in Roster(site).seats.items():
        if seat.is_external and seat.home:
            login = credentials / f"{login_for(name)}.env" if credentials else None
            yield f"To attach {seat.home.name}: {attach_command(broker, login)}"
