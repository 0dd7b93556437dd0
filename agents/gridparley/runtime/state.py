"""What a live host keeps across a restart, in one SQLite file.

Values are JSON, filed by kind and key. What cannot be written now is written with the next commit.
"""

import json
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridparley.errors import InputError
from gridparley.runtime.journal import file_name
from gridparley.runtime.log import logger

VERSION = 1


class State:
    """Without a `folder`, it keeps nothing."""

    def __init__(self, folder: Path | None, host: str) -> None:
        self._path = folder / f"{file_name(host)}.sqlite" if folder else None
        self._db: sqlite3.Connection | None = None
        self._pending: dict[tuple[str, str], Any] = {}
        self._is_void = self._is_failing = False
        if folder:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot keep state in {folder}: {error.strerror}") from None
            self._connect()

    @property
    def is_kept(self) -> bool:
        return self._path is not None

    def load(self, kind: str) -> dict[str, Any]:
        """What the file holds of one kind, in the order of the keys."""
        if self._db is None or self._is_void:
            return {}
        query = "SELECT key, value FROM state WHERE kind = ? ORDER BY key"
        try:
            return {key: json.loads(value) for key, value in self._db.execute(query, (kind,))}
        except (sqlite3.DatabaseError, ValueError) as error:
            self.set_aside(error)
            return {}

    def put(self, kind: str, key: str, value: Any) -> None:
        if self._path:
            self._pending[kind, key] = value

    def forget(self) -> None:
        self._pending, self._is_void = {}, True

    def commit(self) -> None:
        if not self._pending or not (db := self._db or self._connect()):
            return
        rows = [(*key, json.dumps(value)) for key, value in self._pending.items()]
        try:
            with db:
                if self._is_void:
                    db.execute("DELETE FROM state")
                db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?, ?)", rows)
        except sqlite3.DatabaseError as error:
            self._report(error)
        else:
            self._pending, self._is_void, self._is_failing = {}, False, False

    def sync(self) -> None:
        """Make what is committed outlast a power cut too. A slow disk may take seconds."""
        if self._db:
            with suppress(sqlite3.DatabaseError):
                self._db.execute("PRAGMA synchronous = NORMAL")
                self._db.execute("PRAGMA wal_checkpoint")
            self._db.execute("PRAGMA synchronous = OFF")

    def set_aside(self, error: Exception) -> None:
        """Agents can do without their past, so a damaged file is kept but not used."""
        assert self._path is not None
        self.close()
        for part in self._path.parent.glob(f"{self._path.name}*"):
            if part.suffix != ".damaged":
                part.replace(f"{part}.damaged")
        logger().warning("state set aside", path=f"{self._path}.damaged", problem=str(error)[:200])

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def _connect(self) -> sqlite3.Connection | None:
        assert self._path is not None
        try:
            self._db = db = sqlite3.connect(self._path, timeout=2)
            # The lock keeps a second process out, and spares the log a file that needs room.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                raise InputError(
                    f"{self._path} is of version {version}, but this Gridparley reads version "
                    f"{VERSION}; upgrade Gridparley"
                )
            # No commit waits for the disk; `sync` does.
            db.execute("PRAGMA synchronous = OFF")
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA wal_autocheckpoint = 0")
            if version < VERSION:
                db.execute(
                    "CREATE TABLE IF NOT EXISTS state "
                    "(kind TEXT, key TEXT, value TEXT, PRIMARY KEY (kind, key))"
                )
                db.execute(f"PRAGMA user_version = {VERSION}")
        except sqlite3.OperationalError as error:
            self.close()
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise InputError(f"{self._path} is in use by another process") from None
            self._report(error)
        except sqlite3.DatabaseError as error:
            self.set_aside(error)
        return self._db

    def _report(self, error: Exception) -> None:
        if not self._is_failing:
            logger().warning("state held in memory", path=str(self._path), problem=str(error))
        self._is_failing = True
