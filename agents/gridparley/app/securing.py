"""The commands for securing a site."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridparley.app import registering
from gridparley.errors import InputError

if TYPE_CHECKING:
    from gridparley.access.folder import SiteFolder

app = typer.Typer()

SiteDir = Annotated[Path, typer.Option("--site", metavar="DIR", help="The site's folder.")]
Name = Annotated[
    str, typer.Argument(metavar="NAME", help="A device such as no-7.ev, a home, fleet or street.")
]
Listen = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Where the broker listens; at first 127.0.0.1. Others need TLS."
    ),
]


@app.command()
def provision(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A file, or a built-in name.")
    ],
    folder: SiteDir,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the scenario."),
    ] = None,
    hosts: Annotated[
        int | None,
        typer.Option(metavar="N", help="Deal whole streets over N hosts, not one for each role."),
    ] = None,
    listen: Listen = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The port without TLS; at first 1883.")
    ] = None,
    container: Annotated[
        bool,
        typer.Option("--container", help="The port without TLS is on a private container network."),
    ] = False,
    hand_out: Annotated[
        Path | None,
        typer.Option(
            metavar="PARENT", help="Copy each login's files to PARENT/NAME, if it exists."
        ),
    ] = None,
) -> None:
    """Write a site's credentials, and its broker's configuration and rules."""
    from gridparley.access import advice, mosquitto
    from gridparley.access import provision as access
    from gridparley.access.logins import BROKER
    from gridparley.inputs import feeds
    from gridparley.inputs.scenario import load_site
    from gridparley.inputs.site import PLANT
    from gridparley.roles.roster import Roster
    from gridparley.runtime.deployment import deal

    if hosts is not None and not 1 <= hosts <= 1000:
        raise InputError("--hosts must be from 1 to 1000")
    site = load_site(scenario, settings or (), live=True)
    dealt = deal(Roster(site), hosts, ()) | {PLANT: [PLANT]} if hosts else None
    before = mosquitto.configured_listeners(folder / BROKER)
    made = access.provision(
        site, folder, dealt, port=port, listen=listen, container=container, hand_out=hand_out
    )
    print(f"Provisioned {folder}, for a broker at {advice.broker_url(made.folder)}")
    print(f"Logins: {advice.some(list(made.folder.register.hashes))}")
    if not hosts and sum(len(node.homes) for node in site.grid.walk()) > 1000:
        print("With this many homes the broker is slow to check a host for each role; use --hosts.")
    for line in feeds.describe(site):
        print(line)
    if revoked := made.folder.register.revoked:
        print(f"Revoked: {advice.some(revoked)}")
    _apply(made.folder, before)


@app.command()
def enrol(name: Name, folder: SiteDir) -> None:
    """Give a device, home, fleet or street a login of its own, or replace a login's password.

    A name such as observer-2 makes one more login that only reads, and utility-2 one more
    that raises events.
    """
    from gridparley.access import advice, enrolment
    from gridparley.access.folder import opened

    with opened(folder) as site:
        before = site.logins()
        login = enrolment.enrol(site, name)
        print(*advice.about_login(site, login), sep="\n")
        for other, agents in site.logins().items():
            if lost := sorted(set(before.get(other, ())) - set(agents)):
                print(f"`{other}` no longer speaks for {advice.some(lost)}, and must start again.")
        _apply(site)


@app.command()
def revoke(
    name: Name,
    folder: SiteDir,
    hand_back: Annotated[
        bool, typer.Option("--hand-back", help="Return its agents to the hosts that had them.")
    ] = False,
) -> None:
    """Remove an enrolled login, and cut it off. Nobody then speaks for its agents."""
    from gridparley.access import advice, enrolment
    from gridparley.access.folder import opened

    with opened(folder) as site:
        agents = set(enrolment.revoke(site, name, hand_back))
        print(f"Revoked {name}.")
        for other, theirs in site.logins().items():
            if gained := sorted(agents.intersection(theirs)):
                print(f"`{other}` now speaks for {advice.some(gained)}, and must start again.")
                agents.difference_update(gained)
        if agents:
            print(f"Nobody speaks for {advice.some(sorted(agents))}.")
        _apply(site)


@app.command()
def certs(
    folder: SiteDir,
    names: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="HOST_OR_IP", help="What clients call the broker."),
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(metavar="[HOST_OR_IP]...")] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The port with TLS; at first 8883.")
    ] = None,
    listen: Listen = None,
) -> None:
    """Make or renew the broker's certificate, from the site's own authority, and turn TLS on."""
    from gridparley.access import advice, certificates, mosquitto
    from gridparley.access.folder import AUTHORITY, opened

    with opened(folder) as site:
        before = mosquitto.configured_listeners(site.broker)
        is_new = certificates.certify(site, [*(names or ()), *(more or ())], port, listen)
        named = ", ".join(dict.fromkeys((*site.register.certified, *certificates.ALWAYS_NAMED)))
        print(f"The broker's certificate names {named}, until {site.register.certified_until}.")
        if is_new:
            print(
                f"The authority is new: each host needs its credential again from "
                f"{folder / 'credentials'}, and {AUTHORITY} beside it."
            )
        address = mosquitto.listeners(site.register)[-1][0]
        reach = " For other machines, add --listen 0.0.0.0." * mosquitto.is_loopback(address)
        print(f"TLS is at {advice.broker_url(site)}.{reach}")
        _apply(site, before)


def _apply(site: "SiteFolder", listeners_before: Sequence[str] = ()) -> None:
    from gridparley.access import advice, mosquitto

    has_moved = list(listeners_before) not in ([], mosquitto.configured_listeners(site.broker))
    print(*advice.about_broker(site, mosquitto.reload(site.broker), has_moved), sep="\n")
    registering.follow(site)
