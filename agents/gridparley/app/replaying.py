"""`gridparley replay` and `gridparley record`."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from gridparley.app.options import Overwrite
from gridparley.errors import InputError, RunError

if TYPE_CHECKING:
    from gridparley.replay.archive import Archive
    from gridparley.replay.selection import Selection
    from gridparley.runtime.link import Address

app = typer.Typer()

Login = Annotated[
    Path | None, typer.Option("--credential", metavar="FILE", help="A login for the broker.")
]
SiteName = Annotated[
    str | None, typer.Option("--site", metavar="NAME", help="Which site, if there are several.")
]

_FILTERS = {"--from", "--until", "--agent", "--type"}
_READING = {"--site", "--timezone"}

# Each way to replay, and the options that go with it.
_WAYS = {
    "--verify": set(),
    "--republish": {"--as", "--speed", "--credential", *_FILTERS, *_READING},
    "--reclear": {
        "--limit",
        "--export-limit",
        "--out",
        "--overwrite",
        "--from",
        "--until",
        *_READING,
    },
    "--explain": {"--at", *_READING},
}
_LISTING = {"--json", *_FILTERS, *_READING}


def _text(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, show_default=False)


@app.command()
def replay(
    context: typer.Context,
    path: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A run, a recording, or a file of `mosquitto_sub -v`."),
    ],
    verify: Annotated[
        bool, typer.Option("--verify", help="Feed the journal to fresh agents, and compare.")
    ] = False,
    start: Annotated[str | None, _text("--from", "TIME", "Such as 19:05, or with a date.")] = None,
    until: Annotated[str | None, _text("--until", "TIME", "The first moment left out.")] = None,
    agents: Annotated[
        list[str] | None, _text("--agent", "AGENT", "Only messages from or to it.")
    ] = None,
    kinds: Annotated[
        list[str] | None, _text("--type", "TYPE", "Such as bid, price or pledge.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="List as JSON Lines.")] = False,
    explain: Annotated[
        str | None, _text("--explain", "AGENT", "Say why it did what it did, such as no-7.ev.")
    ] = None,
    at: Annotated[str | None, _text("--at", "TIME", "With --explain: when.")] = None,
    reclear: Annotated[
        bool, typer.Option("--reclear", help="Clear the recorded bids again.")
    ] = False,
    limits: Annotated[
        list[str] | None, _text("--limit", "NAME=KW", "With --reclear: another limit.")
    ] = None,
    export_limits: Annotated[
        list[str] | None, _text("--export-limit", "NAME=KW", "The same, for export alone.")
    ] = None,
    out: Annotated[Path | None, _text("--out", "FILE", "With --reclear: write a CSV file.")] = None,
    overwrite: Overwrite = False,
    republish: Annotated[
        str | None, _text("--republish", "URL", "Publish the messages to this broker.")
    ] = None,
    name: Annotated[
        str | None, _text("--as", "NAME", "With --republish: the site; by default SITE-replay.")
    ] = None,
    speed: Annotated[
        str | None,
        _text("--speed", "X", "With --republish: X times as fast, or max; by default 1."),
    ] = None,
    credential: Login = None,
    site: SiteName = None,
    timezone: Annotated[
        str | None, _text("--timezone", "ZONE", "By default the scenario's, or else UTC.")
    ] = None,
) -> None:
    """List a run's messages; or verify, explain, re-clear or republish them."""
    from gridparley.replay.archive import Archive
    from gridparley.replay.selection import moment, select
    from gridparley.replay.source import locate

    _check_options(context)
    source = locate(path)
    if verify:
        from gridparley.replay import verifying
        from gridparley.replay.wording import printable

        _show(source.notes)
        verdict = verifying.verify(source)
        if verdict.finding:
            raise RunError("\n".join(map(printable, verdict.lines())))
        _show(verdict.lines())
        return
    for note in source.notes:
        _warn(note)
    archive = Archive(source, _warn, site, timezone)
    selection = select(archive, start, until, agents or (), kinds or ())
    if explain is not None:
        from gridparley.replay import explaining

        if at is None:
            raise InputError("--explain needs a time, such as --at 19:05")
        _show(list(explaining.explain(archive, explain, moment(archive, at, "--at"))))
    elif reclear:
        _reclear(archive, selection, limits or [], export_limits or [], out, overwrite)
    elif republish is not None:
        _republish(archive, selection, _address(republish, credential, "--republish"), name, speed)
    else:
        from gridparley.replay.listing import json_lines, text_lines

        if not _show((json_lines if as_json else text_lines)(archive, selection)):
            _warn("No message matches.")
    if archive.is_damaged:
        raise RunError(f"the {source.kind} is damaged, so this may be incomplete or wrong")


@app.command()
def record(
    broker: Annotated[str, typer.Option(metavar="URL", help="mqtt:// or mqtts://.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the recording.")],
    credential: Login = None,
    site: SiteName = None,
) -> None:
    """Record a site's market from its broker, until Ctrl-C."""
    from gridparley.replay import recorder

    recorder.record(_address(broker, credential, "--broker"), out, site, _say)


def _check_options(context: typer.Context) -> None:
    given = [
        option.opts[0]
        for option in context.command.params
        if option.opts[0].startswith("--")
        and context.params.get(option.name or "") not in (None, False, (), [])
    ]
    way = next((flag for flag in given if flag in _WAYS), None)
    for flag in given:
        if flag != way and flag not in (_WAYS[way] if way else _LISTING):
            if way:
                raise InputError(f"{flag} does not go with {way}")
            needed = next(way for way, flags in _WAYS.items() if flag in flags)
            raise InputError(f"{flag} needs {needed}")


def _reclear(
    archive: "Archive",
    selection: "Selection",
    limits: list[str],
    export_limits: list[str],
    out: Path | None,
    overwrite: bool,
) -> None:
    from gridparley.replay.contrast import Contrast
    from gridparley.replay.reclearing import reclear
    from gridparley.replay.terms import changed_limits, terms_of

    terms = terms_of(archive)
    changes = changed_limits(archive.tree, terms.limits, limits, export_limits)
    contrast = Contrast(archive, terms, changes)
    with _new_file(out, overwrite) as file:
        contrast.take(reclear(archive, terms, changes, selection.start, selection.until), file)
    _show(
        [*contrast.lines(), f"Wrote {out}." if out else "--out FILE writes each interval as CSV."]
    )


def _republish(
    archive: "Archive",
    selection: "Selection",
    broker: "Address",
    name: str | None,
    speed: str | None,
) -> None:
    from gridparley.replay.republishing import other_name, republish, speed_in
    from gridparley.replay.wording import counted

    name, pace = other_name(archive, name), speed_in("1" if speed is None else speed)
    count = republish(selection.of(archive), broker, name, pace, _say)
    _say(f"Republished {counted(count, 'message')}." if count else "No message matches.")


def _address(url: str, credential: Path | None, option: str) -> "Address":
    from gridparley.access.credential import Credential
    from gridparley.runtime.link import Address

    login = Credential.read(credential) if credential else None
    try:
        return Address.parse(url, login)
    except InputError as error:
        raise InputError(str(error).replace("--broker", option)) from None


@contextmanager
def _new_file(path: Path | None, overwrite: bool) -> Iterator[TextIO | None]:
    """It appears whole, or not at all."""
    if path is None:
        yield None
        return
    draft = Path(f"{path}.{os.getpid()}.tmp")
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"--out {path} is not a file; name one, such as reclear.csv")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already; name another file, or add --overwrite")
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _show(lines: Iterable[str]) -> bool:
    """True if there was a line."""
    from gridparley.replay.wording import printable

    has_line, encoding, rest = False, sys.stdout.encoding, map(printable, lines)
    try:
        while batch := list(islice(rest, 100)):
            has_line = True
            sys.stdout.write("\n".join([*batch, ""]).encode(encoding, "replace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it ends, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit from None
        raise RunError(f"cannot write the output: {error.strerror}") from None
    return has_line


def _say(line: str, file: TextIO | None = None) -> None:
    from gridparley.replay.wording import printable

    with suppress(OSError, UnicodeError):
        print(printable(line), file=file, flush=True)


def _warn(line: str) -> None:
    _say(line, sys.stderr)
