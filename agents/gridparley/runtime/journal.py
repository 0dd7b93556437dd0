"""The journal: what one host's agents received and did, in order, as JSON Lines.

A host appends to `HOST.jsonl`. When that has grown large, or the host restarts, it becomes the next
of `HOST@000001.jsonl.gz` and so on.
"""

import gzip
import json
import os
import shutil
import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import sha256
from importlib.metadata import version
from io import FileIO
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridparley.errors import InputError, RunError
from gridparley.inputs.site import Site
from gridparley.messages.market import Message
from gridparley.runtime.conductor import digest
from gridparley.runtime.log import logger

VERSION = 1

#: A file is rotated at the first end of an interval at which it is larger than this.
ROTATE_MB = 64.0
ROTATE_SETTING = "GRIDPARLEY_JOURNAL_MB"

#: What a live host holds in memory while its disk is full, before it stops trading.
BACKLOG_BYTES = 256_000_000


def file_name(host: str) -> str:
    """A host's name, cut to what any file system takes."""
    return host if len(host) <= 100 else f"{host[:80]}-{sha256(host.encode()).hexdigest()[:12]}"


def run_folder(out: Path, began: float) -> Path:
    """Where a process that outlasts its runs keeps the journal of one."""
    return out / f"run-{datetime.fromtimestamp(began, UTC):%Y%m%d-%H%M%S}" / "journal"


def rotation_bytes() -> float:
    text = os.environ.get(ROTATE_SETTING) or str(ROTATE_MB)
    with suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e6
    raise InputError(f"{ROTATE_SETTING} is `{text[:40]}`; give a size in MB, such as 64")


def store_scenario(folder: Path, site: Site) -> Path:
    """Keep the resolved scenario in a journal's folder, which several hosts may share."""
    rotation_bytes()
    try:
        _store(folder, site.model_dump_json())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder


def _store(folder: Path, scenario: str) -> None:
    path = folder / "scenario.json"
    folder.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        # Hosts in different containers have the same process id.
        draft = folder / f"scenario.{os.urandom(6).hex()}.tmp"
        try:
            draft.write_text(scenario, encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    elif _but_feeds(path.read_text(encoding="utf-8")) != _but_feeds(scenario):
        raise InputError(f"{folder} is the journal of another scenario; name another --out")


def _but_feeds(scenario: str) -> str:
    """They come last, and only a process that was given --live has any."""
    return scenario.rpartition(',"feeds":{')[0] or scenario


class Journal:
    """A `patient` one keeps what it cannot write, and tries again; any other raises `RunError`."""

    def __init__(
        self,
        folder: Path,
        site: Site | str,
        host: str,
        header: dict[str, Any],
        patient: bool = False,
    ) -> None:
        """A recording has no scenario, and gives only the `site`'s name."""
        self._path, self._site = folder / f"{file_name(host)}.jsonl", site
        self._header = {"type": "header", "version": VERSION, "release": version("gridparley")}
        self._header |= {"host": host, "epoch": header["epoch"], "part": 0}
        if isinstance(site, str):
            self._header |= {"site": site}
        else:
            self._header |= {"site": site.name, "scenario": digest(site)}
        self._patient, self._rotate_bytes = patient, rotation_bytes()
        self._lines = [json.dumps(self._header | header)]
        self._backlog = bytearray()
        self._crc = self._part = 0
        self._file: FileIO | None = None
        self._is_failing = False
        self._packer: threading.Thread | None = None
        self.flush()

    @property
    def is_choked(self) -> bool:
        return len(self._backlog) > BACKLOG_BYTES

    @property
    def is_written(self) -> bool:
        return not (self._lines or self._backlog)

    def message(
        self, now: float, topic: str, payload: str, to: Sequence[str] | None = None
    ) -> None:
        """A message that was sent, or that came from another host for the agents `to`."""
        way = '"sent"' if to is None else f'"received","to":{_names(to)}'
        self._lines.append(f'{{"at":{now},"type":{way},"topic":"{topic}","message":{payload}}}')

    def handed(self, now: float, message: Message, to: Sequence[str]) -> None:
        """The delivery of a message that stands in an earlier line."""
        which = f'"sender":"{message.sender}","epoch":{message.epoch},"seq":{message.seq}'
        self._lines.append(f'{{"at":{now},"type":"handed","to":{_names(to)},{which}}}')

    def model(self, now: float, kind: str, agent: str | None, value: BaseModel) -> None:
        who = f'"agent":"{agent}",' if agent else ""
        body = value.model_dump_json(exclude_defaults=kind != "record", exclude_none=True)
        self._lines.append(f'{{"at":{now},"type":"{kind}",{who}"{kind}":{body}}}')

    def entry(self, now: float, kind: str, **fields: Any) -> None:
        self._lines.append(json.dumps({"at": now, "type": kind, **fields}, separators=(",", ":")))

    def seal(self, now: float) -> None:
        """Vouch for the bytes since the last seal, and rotate the file if it is large."""
        self._encode()
        self._backlog += f'{{"at":{now},"type":"seal","crc":{self._crc}}}\n'.encode()
        self._crc = 0
        self.flush()
        if self._file and not self._backlog and self._file.tell() > self._rotate_bytes:
            self._file.close()
            self._file, self._part = None, self._part + 1
            self._lines.append(json.dumps(self._header | {"part": self._part, "at": now}))

    def sync(self) -> None:
        """Make what is written outlast a power cut too. A slow disk may take seconds."""
        if self._file:
            with suppress(OSError):
                os.fsync(self._file.fileno())

    def close(self, now: float) -> None:
        """Say that the host ended in good order."""
        self._rotate_bytes = float("inf")
        self.entry(now, "end")
        self.seal(now)
        if self._packer:
            self._packer.join()
        if self._file and self.is_written:
            self._file.close()

    def flush(self) -> None:
        self._encode()
        if not self._backlog:
            return
        try:
            self._file = self._file or self._open()
            while self._backlog:
                del self._backlog[: self._file.write(self._backlog)]
        except OSError as error:
            problem = f"cannot write the journal {self._path}: {error.strerror}"
            if not self._patient:
                raise RunError(problem) from error
            if not self._is_failing:
                logger().warning("journal held in memory", problem=problem)
            self._is_failing = True
        else:
            if self._is_failing:
                logger().info("journal written again", path=str(self._path))
            self._is_failing = False

    def _encode(self) -> None:
        if self._lines:
            data = ("\n".join(self._lines) + "\n").encode()
            self._crc = zlib.crc32(data, self._crc)
            self._backlog += data
            self._lines = []

    def _open(self) -> FileIO:
        """A new file, so that a line torn by a crash stays the last of the old one."""
        folder, stem = self._path.parent, self._path.name.removesuffix(".jsonl")
        folder.mkdir(parents=True, exist_ok=True)
        if isinstance(self._site, Site) and not (folder / "scenario.json").exists():
            _store(folder, self._site.model_dump_json())
        if self._path.exists() and self._path.stat().st_size:
            parts = folder.glob(f"{stem}@{'[0-9]' * 6}.jsonl*")
            last = max((int(part.name[len(stem) + 1 :][:6]) for part in parts), default=0)
            self._path.rename(folder / f"{stem}@{last + 1:06}.jsonl")
            if self._packer:
                self._packer.join()
            plain = sorted(folder.glob(f"{stem}@*.jsonl"))
            self._packer = threading.Thread(target=_compress, args=(plain,))
            self._packer.start()
        return FileIO(self._path, "a")


def _compress(paths: Sequence[Path]) -> None:
    """One that cannot be compressed now stays as it is, until the next rotation."""
    for path in paths:
        draft = path.with_suffix(".tmp")
        try:
            with path.open("rb") as plain, draft.open("wb") as file:
                with gzip.GzipFile(path.name, "wb", compresslevel=4, fileobj=file) as packed:
                    shutil.copyfileobj(plain, packed, 1 << 20)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(f"{path}.gz")
            path.unlink()
        except OSError:
            draft.unlink(missing_ok=True)


def _names(agents: Sequence[str]) -> str:
    # Agents' names are percent-encoded, so they need no escaping.
    return '["' + '","'.join(agents) + '"]' if agents else "[]"
