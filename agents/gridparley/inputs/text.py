"""A file's bytes as text, however it was saved."""

import codecs
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from gridparley.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_mb: int) -> tuple[str, list[str]]:
    return decode(read_bytes(path, max_mb), path)


def read_bytes(path: Path, max_mb: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if not path.is_file():
            raise InputError(f"there is no file {path}; {_similar_file(path)}")
        if path.stat().st_size > max_mb * 1_000_000:
            raise InputError(f"{path} is larger than the limit of {max_mb} MB; make it smaller")
        return path.read_bytes()
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path} cannot be read ({reason}); check the path") from None


def decode(raw: bytes, path: Path) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its encoding had to be assumed."""
    notes = []
    encoding = _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not encoding and _mostly_utf8(raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: a character is not UTF-8 like the rest; type it again"
            ) from None
        text = raw.decode("cp1252", errors="replace")
        if encoding or "\ufffd" in text:
            raise InputError(f"{path} is not readable text; save it as UTF-8") from None
        notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252.")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a"), notes


def suggest(word: str, known: Iterable[str]) -> str:
    """The mend for a word that is not among the known ones."""
    options = list(known)
    if close := _nearest(word, options):
        return f"did you mean `{close}`?"
    more = f" and {len(options) - 20} more" if len(options) > 20 else ""
    return f"choose from {', '.join(options[:20])}{more}" if options else "remove it"


def quoted(value: object) -> str:
    """Something the user wrote, cut to fit in a one-line message."""
    if isinstance(value, dict | list | tuple):
        return "a group of keys" if isinstance(value, dict) else "a list"
    text = "".join(c if c.isprintable() else "?" for c in str(value)[:71])
    return f"`{text[:70]}…`" if len(text) > 70 else f"`{text}`"


def _nearest(word: str, options: list[str]) -> str | None:
    word = word[:100].casefold()
    folded = {option.casefold(): option for option in options}
    # A name without its unit or its region is the commonest slip, and too short for difflib.
    close = [o for o in folded if o.startswith(f"{word}_") or o.endswith(f"/{word}")]
    close = close or get_close_matches(word, folded, n=1, cutoff=0.65)
    return folded[close[0]] if close else None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(raw: bytes) -> bool:
    valid = raw.decode("utf-8", errors="ignore")
    accented = len(valid) - len(valid.encode("ascii", errors="ignore"))
    return accented >= len(raw) - len(valid.encode())


def _similar_file(path: Path) -> str:
    names = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    close = _nearest(path.name, sorted(names))
    return f"did you mean `{close}`?" if close else "check the path"
