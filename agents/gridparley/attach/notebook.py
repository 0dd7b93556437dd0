"""What a real home keeps of its devices and its owner's wishes, whichever run it trades in."""

import json
import threading
from copy import deepcopy
from pathlib import Path
from typing import Any

from gridparley.access import files
from gridparley.errors import InputError
from gridparley.runtime.log import logger

VERSION = 1
FILE = "home.json"


class Notebook:
    """Pages of plain JSON. Without a `folder`, or if `read_only`, it writes nothing."""

    def __init__(self, folder: Path | None, read_only: bool = False) -> None:
        self._path = folder / FILE if folder else None
        self._read_only, self._is_failing = read_only, False
        self._lock = threading.Lock()
        self._pages = self._load(self._path) if self._path else {}

    def page(self, name: str) -> dict[str, Any]:
        return deepcopy(self._pages.get(name, {}))

    def put(self, name: str, page: dict[str, Any]) -> None:
        with self._lock:
            self._pages[name] = deepcopy(page)
            if self._path is None or self._read_only:
                return
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                files.write(self._path, json.dumps({"version": VERSION, "pages": self._pages}))
                self._is_failing = False
            except OSError as error:
                if not self._is_failing:
                    logger().warning(
                        "state held in memory", path=str(self._path), problem=str(error)
                    )
                self._is_failing = True

    def _load(self, path: Path) -> dict[str, dict[str, Any]]:
        try:
            stored = json.loads(path.read_bytes())
            if stored["version"] > VERSION:
                raise InputError(
                    f"{path} is of version {stored['version']}, but this Gridparley reads version "
                    f"{VERSION}; upgrade Gridparley"
                )
            return {name: dict(page) for name, page in stored["pages"].items()}
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            if not self._read_only:
                path.replace(f"{path}.damaged")
                logger().warning(
                    "state set aside", path=f"{path}.damaged", problem=str(error)[:200]
                )
            return {}
