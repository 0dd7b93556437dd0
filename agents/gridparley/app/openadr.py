"""`gridparley gateway openadr`."""

import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from gridparley.app.utility import Broker, CredentialFile, SiteName, serve_gateway
from gridparley.errors import InputError


def gateway(
    url: Annotated[
        str, typer.Argument(metavar="VTN", help="Such as https://HOST/OpenADR2/Simple/2.0b.")
    ],
    ven: Annotated[str, typer.Option(metavar="NAME", help="The name that the VTN knows you by.")],
    broker: Broker,
    levels: Annotated[
        str | None, typer.Option(metavar="KW,KW,KW", help="To shed at SIMPLE's levels 1, 2 and 3.")
    ] = None,
    positive_sheds: Annotated[
        bool, typer.Option("--positive-sheds", help="A positive delta means less load, not more.")
    ] = False,
    authority: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trust this, not the system's authorities.")
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The VEN's, in PEM.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="If it is not in the certificate's file.")
    ] = None,
    sign: Annotated[bool, typer.Option("--sign", help="Sign each message with that key.")] = False,
    credential: CredentialFile = None,
    site_name: SiteName = None,
) -> None:
    """Be a VEN of OpenADR 2.0b, and raise the VTN's events on a live site."""
    if not find_spec("openleadr"):
        raise InputError('OpenADR needs an extra: pip install "gridparley[openadr]"')
    if not (ven.strip() and ven.isprintable() and len(ven) <= 200):
        raise InputError("--ven takes 1 to 200 printable characters")
    levels_kw = _levels_kw(levels) if levels is not None else ()
    # They mention DSA, which nothing here uses.
    warnings.filterwarnings("ignore", module="openleadr|signxml")

    from gridparley.gateways.openadr.payloads import Policy
    from gridparley.gateways.openadr.ven import serve
    from gridparley.gateways.openadr.vtn import Endpoint

    endpoint, policy = (
        Endpoint(url, authority, certificate, key, sign),
        Policy(levels_kw, positive_sheds),
    )
    endpoint.check()
    serve_gateway(
        broker, credential, site_name, lambda desk: serve(desk, endpoint, ven, policy, _say)
    )


def _levels_kw(text: str) -> tuple[float, ...]:
    try:
        levels_kw = tuple(map(float, text.split(",")))
    except ValueError:
        levels_kw = ()
    if not (1 <= len(levels_kw) <= 3 and all(0 <= kw <= 1e9 for kw in levels_kw)):
        raise InputError("--levels takes the kW to shed at levels 1, 2 and 3, as in 5,10,20")
    return levels_kw


def _say(line: str) -> None:
    with suppress(OSError):
        print(line, flush=True)
