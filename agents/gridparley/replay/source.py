"""What a path holds: a run's journal, a recording of a broker, or a capture by `mosquitto_sub`."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

from gridparley.errors import InputError
from gridparley.inputs.site import Site
from gridparley.inputs.stored import read_stored_site
from gridparley.inputs.text import read_text
from gridparley.replay.findings import Damage
from gridparley.replay.lines import Unreadable, lines
from gridparley.replay.reader import FILE_NAME, LATEST, HostFiles, header_of, hosts_in

SCENARIO = "scenario.json"

_RUN = re.compile(r"run-[0-9]{8}-[0-9]{6}")


@dataclass
class Source:
    kind: Literal["journal", "recording", "capture"]
    path: Path  # the folder of a journal or recording; a capture's file
    hosts: list[HostFiles] = field(default_factory=list)
    header: dict[str, Any] = field(default_factory=dict)  # any one that could be read
    notes: list[str] = field(default_factory=list)

    def scenario(self) -> tuple[Site, str]:
        """A journal's own, and its digest. Raises `Damage`."""
        path = self.path / SCENARIO
        if not path.is_file():
            raise Damage("the scenario is missing; copy it along with the journal", path)
        try:
            text, _ = read_text(path, max_mb=1000)
            site = read_stored_site(text, SCENARIO)
        except InputError as error:
            if str(error).endswith("upgrade Gridparley"):
                raise
            raise Damage(str(error), path) from None
        if not 0 <= site.start < site.end < LATEST or site.interval_s > 86400:
            raise Damage("its `start` or `interval_s` is out of range", path)
        return site, sha256(text.encode()).hexdigest()[:16]


def locate(path: Path) -> Source:
    try:
        if path.is_dir():
            return _in_folder(path)
        if not path.is_file():
            is_odd = path.exists()
            problem = "is a pipe or a device; save it first" if is_odd else "does not exist"
            raise InputError(f"{path} {problem}; name a run's folder, or a file")
        if path.name == SCENARIO:
            return _in_folder(path.parent)
        header, match = _header(path), FILE_NAME.fullmatch(path.name)
        if header is None:
            return Source("capture", path)
        host = HostFiles(path.parent, match["stem"] if match else header["host"], only=path)
        return Source(_kind(header), path.parent, [host], header)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None


def _in_folder(given: Path) -> Source:
    folder, notes = given, []
    runs = sorted(run for run in given.iterdir() if _RUN.fullmatch(run.name) and run.is_dir())
    if (given / "journal").is_dir():
        folder = given / "journal"
    elif runs:
        folder = runs[-1] / "journal" if (runs[-1] / "journal").is_dir() else runs[-1]
        which = f"the latest of {len(runs)} runs" if runs[1:] else "the only run"
        notes.append(f"Reading {runs[-1]}, {which} in {given}.")
    paths = sorted(path for path in folder.iterdir() if FILE_NAME.fullmatch(path.name))
    header = next(filter(None, map(_header, filter(Path.is_file, paths))), None)
    hosts = hosts_in(folder)
    if not hosts or not (header or (folder / SCENARIO).is_file()):
        raise InputError(
            f"{given} holds no journal; name the --out folder of `run`, `agent` or `record`, "
            "or a file saved from `mosquitto_sub -v`"
        )
    return Source(_kind(header or {}), folder, hosts, header or {}, notes)


def _header(path: Path) -> dict[str, Any] | None:
    with suppress(Unreadable, FileNotFoundError), path.open("rb") as file:
        return header_of(next(lines(file), b""), path)
    return None


def _kind(header: dict[str, Any]) -> Literal["journal", "recording"]:
    return "recording" if header.get("recording") is True else "journal"
