"""A data file's bytes, out of any zip or gzip."""

import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path

from gridparley.errors import InputError
from gridparley.inputs.text import quoted, read_bytes

MAX_FILE_MB = 250  # packed or unpacked
MAX_PACKINGS = 2  # a workbook in a zip is one
MAX_MEMBERS = 10_000

_LIMIT = MAX_FILE_MB * 1_000_000
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError),
    *(NotImplementedError, ValueError, OverflowError),
)


def content(path: Path) -> bytes:
    """A workbook stays as it is, though it is a zip."""
    raw = read_bytes(path, MAX_FILE_MB)
    for _ in range(MAX_PACKINGS + 1):
        try:
            inner = _unpacked(raw, path)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{path} is a damaged archive or workbook; fetch it again") from None
        if inner is None:
            return raw
        raw = inner
    raise InputError(f"{path} is packed more than {MAX_PACKINGS} times over; unpack it")


def _unpacked(raw: bytes, path: Path) -> bytes | None:
    too_large = InputError(f"{path} unpacks to over the limit of {MAX_FILE_MB} MB; make it smaller")
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(raw)) as file:
            if file.seek(_LIMIT + 1) > _LIMIT:  # which keeps nothing in memory
                raise too_large
        return gzip.decompress(raw)
    if not raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    if raw.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise InputError(f"{path} holds over {MAX_MEMBERS:,} files; unpack it and name one")
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LIMIT:
            raise too_large
        if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(archive.namelist()):
            return None
        files = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not Path(member.filename).name.startswith(".")
        ]
        if len(files) != 1:
            names = "".join(f" {quoted(member.filename)}" for member in files[:5])
            raise InputError(f"{path} holds {len(files)} files{names}; unpack it and name one")
        if files[0].flag_bits & 1:
            raise InputError(f"{path} has a password; unpack it")
        if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is packed in an unusual way; unpack it")
        with archive.open(files[0]) as packed:
            return packed.read(files[0].file_size)
