"""A site's IEEE 2030.5 certificates: made, registered, revoked and handed out.

They have an authority of their own, so that the key of the broker's can be kept elsewhere.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from gridparley.access import certificates, files
from gridparley.access.devices import Device, Devices, Keyring, is_fit, lfdi_of, read_certificates
from gridparley.access.folder import AUTHORITY, SiteFolder
from gridparley.access.register import LOOPBACK
from gridparley.errors import InputError
from gridparley.inputs.site import TRANSACTIVE
from gridparley.inputs.text import quoted
from gridparley.messages.topics import encode
from gridparley.roles.roster import Roster

#: The name of a keyring, which lies beside a credential.
KEYRING = "sep2"
ALWAYS_NAMED = ("localhost", LOOPBACK, TRANSACTIVE)

# The standard's devices keep their certificates for life, as a new one is a new identity.
_LIFE = timedelta(days=20 * 365)


class Registrar:
    def __init__(
        self,
        path: Path,
        roster: Roster,
        logins: Mapping[str, Sequence[str]],
        hand_out: Path | None = None,
    ) -> None:
        self._roster, self._logins, self._hand_out = roster, logins, hand_out
        self._holders = {agent: login for login, agents in logins.items() for agent in agents}
        self._path, self._authority = path, path / "sep2-authority"
        self.keyring = Keyring(path / "credentials" / KEYRING)
        self.is_set_up = self.keyring.devices.exists()
        self.devices = Devices.read(self.keyring.devices) if self.is_set_up else Devices()

    @classmethod
    def of(cls, site: SiteFolder) -> "Registrar":
        return cls(site.path, site.roster, site.logins(), site.register.hand_out)

    def certify(self, names: Sequence[str] = ()) -> list[str]:
        """Make what is missing, and the server's certificate if its names change.

        Returns the homes that have a new certificate.
        """
        devices, keyring = self.devices, self.keyring
        is_renamed = bool(names) and list(names) != devices.names
        devices.names = list(names) or devices.names
        alternatives = certificates.alternatives((*devices.names, *ALWAYS_NAMED))
        files.private_folder(files.private_folder(keyring.folder.parent) / KEYRING)
        if is_new := not (self._authority / AUTHORITY).exists():
            name = f"2030.5 {self._roster.site.name}"
            certificates.found_authority(files.private_folder(self._authority), name)
            devices.homes = {h: d for h, d in devices.homes.items() if d.trusted or not d.lfdi}
        public = read_certificates(self._authority / AUTHORITY)[0]
        files.write(keyring.authority, certificates.pem(public), files.PUBLIC)
        if is_new or is_renamed or not keyring.server.exists():
            self._issue(keyring.server, "Gridparley transactive agent", alternatives)
        return self.follow()

    def follow(self) -> list[str]:
        """Bring the certificates in line with the scenario and the logins.

        A home that moves to another login gets a new one, as the old login still has its key.
        """
        homes, known = self._roster.sep2_homes, self.devices.homes
        for home, device in list(known.items()):
            if device.lfdi and (home not in homes or device.login != self._holders.get(home)):
                del known[home]
                self.keyring.of(home).unlink(missing_ok=True)
        new = [home for home in homes if home not in known and home in self._holders]
        try:
            for home in new:
                self._renew(home)
        finally:
            # A revocation must hold even if the authority's key is not here.
            self._save()
        return new

    def register(
        self, name: str, lfdi: str | None = None, trusted: Sequence[x509.Certificate] = ()
    ) -> str:
        """A third party's certificate, or else a new one of ours. Returns the home."""
        home = self._home(name)
        if home not in self._holders:
            raise InputError(f"{quoted(name)} is revoked; `gridparley enrol` it first")
        if lfdi is None:
            self._renew(home)
        elif not self._roster.seats[home].is_external:
            raise InputError(
                f"only an external home can bring a certificate, and {quoted(name)} is not"
            )
        elif other := next(
            (h for h, d in self.devices.homes.items() if d.lfdi == lfdi and h != home), None
        ):
            raise InputError(f"that certificate speaks for {other} already; revoke it there first")
        else:
            pem = "".join(map(certificates.pem, trusted))
            self.devices.homes[home] = Device(lfdi=lfdi, login=self._holders[home], trusted=pem)
            self.keyring.of(home).unlink(missing_ok=True)
        self._save()
        return home

    def revoke(self, name: str) -> None:
        home = self._home(name)
        self.devices.homes[home] = Device(lfdi=None)
        self.keyring.of(home).unlink(missing_ok=True)
        self._save()

    def _home(self, name: str) -> str:
        spellings = (encode(name), name) if name.isprintable() else ()
        home = next((n for n in spellings if n in self._roster.sep2_homes), None)
        if home is None:
            raise InputError(
                f"this site has no home {quoted(name)} with "
                "`demand_response: {transport: ieee2030.5}`"
            )
        if not self.is_set_up:
            raise InputError(f"run `gridparley sep2 certs --site {self._path}` first")
        return home

    def _renew(self, home: str) -> None:
        certificate = self._issue(self.keyring.of(home), f"Gridparley home {home}", [])
        self.devices.homes[home] = Device(lfdi=lfdi_of(certificate), login=self._holders[home])

    def _issue(self, path: Path, name: str, hosts: list[x509.GeneralName]) -> x509.Certificate:
        key = certificates.generate_key()
        certificate = certificates.issue(self._authority, name, key, _LIFE, hosts)
        files.write(path, certificates.key_pem(key) + certificates.pem(certificate))
        return certificate

    def _save(self) -> None:
        ours = self.keyring
        files.write(ours.devices, self.devices.model_dump_json(indent=1))
        for folder in self._hand_out.iterdir() if self._hand_out else ():
            agents = self._logins.get(folder.name, ())
            paths = [ours.of(home) for home in agents if home in self.devices.homes]
            paths += [ours.server, ours.devices] * (TRANSACTIVE in agents)
            if paths and folder.is_dir():
                paths.append(ours.authority)
                theirs = files.private_folder(folder / KEYRING)
                for path in filter(Path.exists, paths):
                    files.write(theirs / path.name, path.read_text(encoding="utf-8"))
            with suppress(OSError):
                theirs = folder / KEYRING
                # A folder of that name may be someone else's.
                if (theirs / AUTHORITY).read_bytes() == ours.authority.read_bytes():
                    for path in (*theirs.glob("*.pem"), theirs / ours.devices.name):
                        if ours.folder / path.name not in paths:
                            path.unlink(missing_ok=True)


def third_party(path: Path) -> tuple[str, list[x509.Certificate]]:
    """The LFDI of the first certificate in a file, and that certificate to trust."""
    certificate = read_certificates(path)[0]
    if not is_fit(certificate):
        raise InputError(f"{path} is unfit: IEEE 2030.5 needs a P-256 key, signed with SHA-256")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise InputError(f"{path} expired on {certificate.not_valid_after_utc:%Y-%m-%d}")
    return lfdi_of(certificate), [certificate]
