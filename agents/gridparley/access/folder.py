"""A site's folder. Everything in it but the secrets follows from its scenario and its register."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gridparley.access import files, mosquitto, passwords
from gridparley.access.credential import Credential
from gridparley.access.logins import BROKER, OBSERVER, assign
from gridparley.access.register import Register
from gridparley.access.rules import acl_text
from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site
from gridparley.roles.roster import Roster

AUTHORITY = "authority.crt"
HANDED = "credential.env"


@dataclass
class SiteFolder:
    path: Path
    roster: Roster
    register: Register

    @staticmethod
    def register_in(path: Path) -> Path:
        return path / "register.json"

    @property
    def scenario(self) -> Path:
        return self.path / "scenario.json"

    @property
    def broker(self) -> Path:
        return self.path / BROKER

    @property
    def authority(self) -> Path:
        return self.path / "authority"

    def credential(self, login: str) -> Path:
        return self.path / "credentials" / f"{login}.env"

    def logins(self) -> dict[str, list[str]]:
        return assign(self.roster, self.register)

    def save(self) -> dict[str, Credential]:
        """Bring every file in line with the register. Returns the credentials that it holds."""
        register, logins = self.register, self.logins()
        mosquitto.listeners(register)
        public = self._certificate(self.authority / AUTHORITY)
        pair = {
            n: self._certificate(self.broker / n) for n in (mosquitto.KEY, mosquitto.CERTIFICATE)
        }
        credentials = self._issue(logins)

        shelf = files.private_folder(self.path / "credentials")
        if public:
            files.write(shelf / AUTHORITY, public, files.PUBLIC)
        for login, credential in credentials.items():
            files.write(self.credential(login), credential.text())
        files.write(self.register_in(self.path), register.model_dump_json(indent=1))
        for file in shelf.glob("*.env"):
            if file.stem not in credentials:
                file.unlink()

        contents = {name: text for name, text in pair.items() if text} | {
            mosquitto.ACL: acl_text(self.roster, register, logins),
            mosquitto.PASSWORDS: "".join(f"{n}:{h}\n" for n, h in register.hashes.items()),
        }
        # In a container the folder may be read-only, and a pid means nothing outside it.
        has_pid = not register.container
        files.private_folder(self.broker)
        mosquitto.install(self.broker, self.roster, register, contents, has_pid)
        if register.hand_out:
            _hand_out(register.hand_out, credentials, public)
            if (register.hand_out / BROKER).is_dir():
                mosquitto.install(
                    register.hand_out / BROKER, self.roster, register, contents, False
                )
        return credentials

    def _issue(self, logins: Mapping[str, list[str]]) -> dict[str, Credential]:
        register, credentials = self.register, {}
        known, register.hashes = register.hashes, {}
        for login, agents in logins.items():
            password = self._password(login, known[login]) if login in known else None
            # A home's credential may have been moved to the home; the operator's own stay here.
            if password or (login in known and login != OBSERVER and login not in register.hosts):
                register.hashes[login] = known[login]
            else:
                password = passwords.new_password()
                register.hashes[login] = passwords.hash_password(password)
            if password:
                ca_file = self.credential(login).with_name(AUTHORITY) if register.tls_port else None
                credentials[login] = Credential(login, password, ca_file, tuple(agents))
        return credentials

    def _password(self, login: str, hashed: str) -> str | None:
        with suppress(InputError):
            password = Credential.read(self.credential(login)).password
            return password if passwords.matches(password, hashed) else None
        return None

    def _certificate(self, path: Path) -> str | None:
        if not self.register.tls_port:
            return None
        if not path.exists():
            raise InputError(f"{path} is gone; run `gridparley certs --site {self.path}`")
        return path.read_text(encoding="utf-8", errors="replace")


@contextmanager
def opened(path: Path) -> Iterator[SiteFolder]:
    """A folder that has been provisioned, for one change."""
    missing = InputError(
        f"{path} is not a site's folder; `gridparley provision SCENARIO --site {path}` makes one"
    )
    with suppress(OSError):
        if not path.exists():
            raise missing
    with files.changing(path):
        if not SiteFolder.register_in(path).exists():
            raise missing
        register = Register.read(SiteFolder.register_in(path))
        if register.hand_out and not register.hand_out.is_dir():
            raise InputError(
                f"this site hands its files out to {register.hand_out}, which is not here; run "
                "the command where `gridparley provision` ran, or provision again"
            )
        yield SiteFolder(path, Roster(load_site(path / "scenario.json")), register)


def _hand_out(parent: Path, credentials: Mapping[str, Credential], authority: str | None) -> None:
    for folder in parent.iterdir():
        if (credential := credentials.get(folder.name)) and folder.is_dir():
            if authority:
                files.write(folder / AUTHORITY, authority, files.PUBLIC)
            files.write(folder / HANDED, credential.text())
        else:
            # What cannot be removed opens nothing any more, and must not hold up a revocation.
            with suppress(OSError):
                (folder / HANDED).unlink()
