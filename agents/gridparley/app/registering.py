"""`gridparley sep2`: the certificates of a site's IEEE 2030.5 server and homes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridparley.errors import InputError

if TYPE_CHECKING:
    from gridparley.access.folder import SiteFolder
    from gridparley.access.registrar import Registrar

app = typer.Typer(help="Certificates for IEEE 2030.5.", no_args_is_help=True, rich_markup_mode=None)

SiteDir = Annotated[Path, typer.Option("--site", metavar="DIR", help="The site's folder.")]
Home = Annotated[str, typer.Argument(metavar="HOME")]


@app.command()
def certs(
    folder: SiteDir,
    names: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="HOST_OR_IP", help="What clients call the server."),
    ] = None,
) -> None:
    """Make the certificates that the server and the homes lack, and list the homes' LFDIs."""
    from gridparley.access.folder import opened
    from gridparley.access.registrar import ALWAYS_NAMED, Registrar

    with opened(folder) as site:
        if not site.roster.sep2_homes:
            print("No home of this site uses IEEE 2030.5, so it needs no certificates for that.")
            return
        registrar = Registrar.of(site)
        registrar.certify(names or ())
        named = ", ".join(dict.fromkeys((*registrar.devices.names, *ALWAYS_NAMED)))
        print(f"The certificates are in {registrar.keyring.folder}. The server's names {named}.")
        for home in site.roster.sep2_homes:
            print(_identity(registrar, home))


@app.command()
def register(
    name: Home,
    folder: SiteDir,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A third party's own certificate.")
    ] = None,
    lfdi: Annotated[
        str | None, typer.Option(metavar="HEX", help="A third party's LFDI; needs --issuer.")
    ] = None,
    issuer: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority behind that LFDI.")
    ] = None,
) -> None:
    """Give a home a new certificate, or register one that it brings. The old one is shut out."""
    from gridparley.access.devices import parse_lfdi, read_certificates
    from gridparley.access.folder import opened
    from gridparley.access.registrar import Registrar, third_party

    if (lfdi is None) != (issuer is None) or (certificate and issuer):
        raise InputError("give --certificate, or both --lfdi and --issuer, or none of them")
    with opened(folder) as site:
        registrar = Registrar.of(site)
        if certificate:
            home = registrar.register(name, *third_party(certificate))
        elif lfdi is not None and issuer:
            home = registrar.register(name, parse_lfdi(lfdi), read_certificates(issuer))
        else:
            home = registrar.register(name)
            print(f"Its key and certificate are in {registrar.keyring.of(home)}.")
        print(_identity(registrar, home))
        print(f"It must trust {registrar.keyring.authority}.")


@app.command()
def revoke(name: Home, folder: SiteDir) -> None:
    """Shut a home's certificate out, until the home is registered again."""
    from gridparley.access.folder import opened
    from gridparley.access.registrar import Registrar

    with opened(folder) as site:
        Registrar.of(site).revoke(name)
        print(f"Revoked the certificate of {name}.")


def follow(site: "SiteFolder") -> None:
    """After a change of the scenario or of the logins."""
    from gridparley.access.registrar import Registrar

    registrar = Registrar.of(site)
    if registrar.is_set_up:
        for home in registrar.follow():
            print(f"{home} has a new certificate for IEEE 2030.5: {registrar.keyring.of(home)}")
    elif site.roster.sep2_homes:
        print(f"Some homes use IEEE 2030.5: run `gridparley sep2 certs --site {site.path}`.")


def _identity(registrar: "Registrar", home: str) -> str:
    from gridparley.access.devices import pin_of, sfdi_of

    device = registrar.devices.homes.get(home)
    if device is None or device.lfdi is None:
        return f"{home}: revoked"
    return f"{home}: LFDI {device.lfdi}, SFDI {sfdi_of(device.lfdi)}, PIN {pin_of(device.lfdi)}"
