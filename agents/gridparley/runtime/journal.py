"""The journal: what one host's agents received and did, in order, as JSON Lines."""

import json
import os
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridparley.errors import InputError, RunError
from gridparley.inputs.site import Site

VERSION = 1


def file_name(host: str) -> str:
    """A host's name, cut to what any file system takes."""
    return host if len(host) <= 100 else f"{host[:80]}-{sha256(host.encode()).hexdigest()[:12]}"


def store_scenario(folder: Path, site: Site) -> Path:
    """Keep the resolved scenario in a journal's folder, which several hosts may share."""
    path, text = folder / "scenario.json", site.model_dump_json()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            draft = folder / f"scenario.{os.getpid()}.tmp"
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
        elif path.read_text(encoding="utf-8") != text:
            raise InputError(f"{folder} is the journal of another scenario; name another --out")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder


class Journal:
    """A host that restarts appends to its file, from a new header."""

    def __init__(self, folder: Path, host: str, header: dict[str, Any]) -> None:
        self._path = folder / f"{file_name(host)}.jsonl"
        self._lines = [json.dumps({"type": "header", "version": VERSION, "host": host, **header})]
        self.flush()

    def message(
        self, now: float, topic: str, payload: str, to: Sequence[str] | None = None
    ) -> None:
        """A message that was sent, or that came from another host for the agents `to`."""
        way = '"sent"' if to is None else f'"received","to":{_names(to)}'
        self._lines.append(f'{{"at":{now},"type":{way},"topic":"{topic}","message":{payload}}}')

    def handed(self, now: float, sender: str, seq: int, to: Sequence[str]) -> None:
        """The delivery of a message that stands in an earlier line."""
        self._lines.append(
            f'{{"at":{now},"type":"handed","to":{_names(to)},"sender":"{sender}","seq":{seq}}}'
        )

    def model(self, now: float, kind: str, agent: str | None, value: BaseModel) -> None:
        who = f'"agent":"{agent}",' if agent else ""
        body = value.model_dump_json(exclude_defaults=kind != "record", exclude_none=True)
        self._lines.append(f'{{"at":{now},"type":"{kind}",{who}"{kind}":{body}}}')

    def entry(self, now: float, kind: str, **fields: Any) -> None:
        self._lines.append(json.dumps({"at": now, "type": kind, **fields}, separators=(",", ":")))

    def flush(self) -> None:
        if not self._lines:
            return
        lines, self._lines = self._lines, []
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8", newline="\n") as file:
                file.write("\n".join(lines) + "\n")
        except OSError as error:
            raise RunError(f"cannot write the journal {self._path}: {error.strerror}") from error


def _names(agents: Sequence[str]) -> str:
    # Agents' names are percent-encoded, so they need no escaping.
    return '["' + '","'.join(agents) + '"]' if agents else "[]"
