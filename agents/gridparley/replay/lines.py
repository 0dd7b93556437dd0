"""A file's lines as UTF-8, however it was saved or packed, in bounded memory."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain

BLOCK = 1 << 16
LONGEST_MB = 16

#: A header holds the memories of all its host's agents.
LONGEST_HEADER_MB = 256
HEADER = b'{"type": "header"'

#: Journals pack about ten to one, and gzip cannot pass a thousand.
MOST_PACKING = 400

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Unreadable(Exception):
    """Nothing more can be read from the file."""


def lines(file: BufferedReader) -> Iterator[bytes]:
    """Each line ends in one line feed, except a last one that was cut short."""
    return (line for chunk in chunks(file) for line in chunk.splitlines(keepends=True))


def chunks(file: BufferedReader) -> Iterator[bytes]:
    """The same lines, some at a time."""
    pieces: list[bytes] = []
    held, is_first = 0, True
    for block in _with_line_feeds(_decoded(_unpacked(file))):
        if end := block.rfind(b"\n") + 1:
            yield b"".join([*pieces, block[:end]])
            pieces, held, is_first = [block[end:]], len(block) - end, False
            continue
        pieces.append(block)
        held += len(block)
        if held > LONGEST_MB << 20:
            is_header = is_first and pieces[0].startswith(HEADER)
            if not is_header or held > LONGEST_HEADER_MB << 20:
                limit = LONGEST_HEADER_MB if is_header else LONGEST_MB
                raise Unreadable(f"the line is longer than {limit} MB")
    if rest := b"".join(pieces):
        yield rest


def _unpacked(file: BufferedReader) -> Iterator[bytes]:
    try:
        if not file.peek(2).startswith(b"\x1f\x8b"):
            yield from iter(lambda: file.read(BLOCK), b"")
            return
        size = 0
        with gzip.GzipFile(fileobj=file) as packed:
            while block := packed.read1(BLOCK):
                size += len(block)
                if size > LONGEST_MB << 20 and size > MOST_PACKING * file.tell():
                    raise Unreadable(f"it unpacks to over {MOST_PACKING} times its size")
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise Unreadable(f"its gzip data is damaged ({error})") from None
    except OSError as error:
        raise Unreadable(f"it cannot be read ({error.strerror})") from None


def _decoded(blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    encoding = next((name for mark, name in _MARKS if first.startswith(mark)), None)
    even, odd = first[0:200:2].count(0), first[1:200:2].count(0)
    if encoding is None and abs(even - odd) > len(first[:200]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for block in chain([first], blocks):
        yield decoder.decode(block).encode()


def _with_line_feeds(blocks: Iterator[bytes]) -> Iterator[bytes]:
    was_return = False
    for block in blocks:
        block = block.removeprefix(b"\n") if was_return else block
        was_return = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
