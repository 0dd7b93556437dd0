"""A workbook's sheets as text. This file is also the program that reads one.

calamine lays each sheet out in full, so two far-flung cells, or a damaged file, can ask for more
memory than there is. That ends a process, and so it gets one of its own, with a limit.
"""

import sys
from contextlib import suppress
from datetime import datetime, time, timedelta

MAX_MEMORY_MB = 3000
MAX_CELLS = 20_000_000
MAX_SECONDS = 120

BETWEEN_SHEETS = "\x1d"

_CONTROLS = str.maketrans(dict.fromkeys("\0\n\r\x1d\x1f", " "))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, str):
        return cell.translate(_CONTROLS)
    if isinstance(cell, time):
        cell = timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour)
    if isinstance(cell, datetime):
        if cell.year > 1900:
            # Day numbers that were added up come out a little short of the second.
            return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        cell = timedelta(cell.year == 1900, cell.second, 0, 0, cell.minute, cell.hour)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _convert() -> None:
    import io

    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # not every system has such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_MB << 20, MAX_MEMORY_MB << 20))
    cells = 0
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if (cells := cells + sheet.height * sheet.width) > MAX_CELLS:
            raise MemoryError
        rows = ["\x1f".join(map(_text, row)) for row in sheet.to_python()]
        above = "\n" * (sheet.start or (0, 0))[0]
        text = f"{BETWEEN_SHEETS}{_text(about.name)}\n{above}" + "\n".join(rows)
        sys.stdout.buffer.write(text.encode(errors="replace"))


if __name__ == "__main__":
    _convert()
