"""The connection to a VTN: simple HTTP, in the pull model."""

import ssl
from dataclasses import dataclass
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4
from xml.sax.saxutils import escape

import aiohttp
from openleadr.messaging import create_message

from gridparley.errors import InputError
from gridparley.gateways.openadr.payloads import Payload, VtnError
from gridparley.inputs.text import quoted

MAX_BYTES = 1_000_000
TIMEOUT_S = 15.0


@dataclass(frozen=True)
class Endpoint:
    """Where the VTN is, and how each side proves itself."""

    url: str
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None  # unless it is in `cert`
    signs: bool = False

    def check(self) -> None:
        # The URL may hold a password, so no message repeats it.
        wrong = InputError("the VTN's URL is like https://HOST/OpenADR2/Simple/2.0b, with no login")
        try:
            parts = urlsplit(self.url)
            host, _ = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise wrong from None
        is_plain = "@" not in parts.netloc and not (parts.query or parts.fragment)
        if parts.scheme not in ("http", "https") or not (host and is_plain):
            raise wrong
        if parts.scheme == "http" and not _is_loopback(host):
            raise InputError("anyone on the way could forge events over http; use https://")
        if parts.scheme == "http" and (self.ca or self.cert):
            raise InputError("--authority and --certificate are for TLS; use https://")
        if (self.key or self.signs) and not self.cert:
            raise InputError("--key and --sign need --certificate")
        _ = self.tls, self.signature

    @cached_property
    def tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            why = "it is not in PEM" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"cannot use --authority {self.ca}: {why}") from None
        try:
            if self.cert:
                context.load_cert_chain(self.cert, self.key, password="")
        except OSError as error:
            mend = "they must be a pair, in PEM, with no passphrase"
            why = mend if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"cannot use --certificate {self.cert} and its --key: {why}") from None
        return context

    @cached_property
    def signature(self) -> dict[str, bytes]:
        if not (self.signs and self.cert):
            return {}
        pair = {"cert": self.cert.read_bytes(), "key": (self.key or self.cert).read_bytes()}
        try:
            create_message("oadrPoll", ven_id="trial", **pair)
        except Exception:  # signxml and cryptography each have their own
            raise InputError("--sign needs a --key of RSA or an elliptic curve") from None
        return pair


class Vtn:
    def __init__(self, endpoint: Endpoint, session: aiohttp.ClientSession) -> None:
        self._endpoint, self._session, self.signs = endpoint, session, endpoint.signs

    async def ask(self, service: str, kind: str, **fields: Any) -> Payload:
        if not (data := await self.tell(service, kind, **fields)):
            raise VtnError(f"it gave no answer to {kind}")
        answer = Payload.parse(data)
        code = answer.text("eiResponse/responseCode") or "200"
        if not code.startswith("2"):
            why = quoted(answer.text("eiResponse/responseDescription"))
            raise VtnError(f"it answered {kind} with {code}, {why}")
        return answer

    async def tell(self, service: str, kind: str, **fields: Any) -> bytes:
        endpoint, data = self._endpoint, bytearray()
        fields = _escaped({"request_id": uuid4().hex, **fields})
        try:
            async with self._session.post(
                f"{endpoint.url.rstrip('/')}/{service}",
                data=create_message(kind, **endpoint.signature, **fields).encode(),
                headers={"Content-Type": "application/xml"},
                ssl=endpoint.tls,
                allow_redirects=False,
                timeout=aiohttp.ClientTimeout(TIMEOUT_S),
            ) as response:
                if response.status != 200:
                    raise VtnError(f"it answered {kind} with HTTP status {response.status}")
                async for chunk in response.content.iter_chunked(65536):
                    data += chunk
                    if len(data) > MAX_BYTES:
                        raise VtnError(f"its answer has over {MAX_BYTES:,} bytes")
        except aiohttp.ClientConnectorCertificateError as error:
            why = getattr(error.certificate_error, "verify_message", "")
            raise VtnError(f"its certificate is not trusted ({why}); see --authority") from None
        except aiohttp.ClientConnectorError as error:
            raise VtnError(f"it cannot be reached: {error.strerror or error}") from None
        except TimeoutError:
            raise VtnError(f"it did not answer in {TIMEOUT_S:g} s") from None
        except aiohttp.ClientError:
            hint = "; it may want another --certificate" * endpoint.url.lower().startswith("https")
            raise VtnError(f"it broke off the connection{hint}") from None
        return bytes(data)


def _escaped(value: Any) -> Any:
    """openleadr's templates take text for XML."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return escape(value) if isinstance(value, str) else value


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
