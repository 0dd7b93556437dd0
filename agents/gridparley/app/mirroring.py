"""The `files` service of docker-compose.yml, which copies followed files for the auctioneer.

So no role has to see the user's folders. Its arguments: the stored scenario, the folder in which
the set-up service found the files, and the folder that the auctioneer has at that same path.
"""

import json
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

_Stamp = tuple[int, int, int] | None


class Mirror:
    def __init__(self, scenario: Path, source: Path, copies: Path) -> None:
        self._scenario, self._source, self._copies = scenario, source, copies
        self._read: _Stamp = None
        self._paths: list[Path] = []
        self._seen: dict[Path, _Stamp] = {}
        self._copied: dict[Path, _Stamp] = {}

    def look(self) -> None:
        """Copy each file that has changed, once it has stood still since the last look."""
        if (stamp := _stamp(self._scenario)) and stamp != self._read:
            feeds = json.loads(self._scenario.read_bytes()).get("feeds", {})
            paths = (Path(feed["keys"]["file"]) for feed in feeds.values())
            self._read, self._paths = stamp, [p for p in paths if p.is_relative_to(self._source)]
        for path in self._paths:
            stamp = _stamp(path)
            is_still, self._seen[path] = self._seen.get(path, stamp) == stamp, stamp
            if is_still and (path not in self._copied or self._copied[path] != stamp):
                self._copied[path] = stamp
                self._copy(path, self._copies / path.relative_to(self._source))

    def _copy(self, path: Path, copy: Path) -> None:
        """A file that is gone or cannot be read loses its copy, which the auctioneer reports."""
        draft = self._copies / ".draft"
        try:
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, draft)
            draft.replace(copy)
        except OSError as error:
            print(f"cannot copy {path}: {error.strerror}", flush=True)
            with suppress(OSError):
                copy.unlink()


def _stamp(path: Path) -> _Stamp:
    with suppress(OSError):
        found = path.stat()
        return found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


if __name__ == "__main__":
    mirror = Mirror(*map(Path, sys.argv[1:]))
    while True:
        mirror.look()
        Path("/tmp/health").touch()
        time.sleep(1)
