"""`gridparley gateway ieee2030.5`: the site as a client of a utility's server."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridparley.app.utility import Broker, CredentialFile, SiteName, serve_gateway

if TYPE_CHECKING:
    from gridparley.gateways.utility import Desk


def gateway(
    server: Annotated[
        str,
        typer.Argument(metavar="URL", help="Of its DeviceCapability. The default path is /dcap."),
    ],
    broker: Broker,
    certificate: Annotated[
        Path, typer.Option(metavar="FILE", help="The site's, as PEM, and then its issuers'.")
    ],
    authority: Annotated[
        Path, typer.Option(metavar="FILE", help="That signed the server's certificate.")
    ],
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="If it is not in the certificate's file.")
    ] = None,
    server_lfdi: Annotated[
        str | None, typer.Option(metavar="HEX", help="Know the server by this, not by its name.")
    ] = None,
    credential: CredentialFile = None,
    site_name: SiteName = None,
) -> None:
    """Raise the controls of a utility's IEEE 2030.5 server as events, and respond to them."""
    from gridparley.gateways import sep2

    sep2.require()
    from gridparley.access.devices import lfdi_of, parse_lfdi, read_certificates
    from gridparley.gateways.sep2 import tls
    from gridparley.gateways.sep2.endpoints import server_url
    from gridparley.gateways.sep2.session import Session
    from gridparley.gateways.sep2.upstream import Upstream

    url = server_url(server, "the server's URL")
    pinned = None if server_lfdi is None else parse_lfdi(server_lfdi)

    def connect() -> tuple[Session, str]:
        context = tls.context(False, certificate, authority, key)
        return Session(url, context, pinned), lfdi_of(read_certificates(certificate)[0])

    _, lfdi = connect()

    async def work(desk: "Desk") -> None:
        _say(f"Following {url} as LFDI {lfdi}")
        await Upstream(desk, url, connect, _say).run()

    serve_gateway(broker, credential, site_name, work)


def _say(line: str) -> None:
    with suppress(OSError):
        print(line, flush=True)
