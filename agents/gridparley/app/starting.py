"""`gridparley init`: a scenario to start from."""

from pathlib import Path
from typing import Annotated

import typer

from gridparley.app.options import Overwrite
from gridparley.errors import InputError

app = typer.Typer()


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("scenario.yaml"),
    meters: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Meter downloads, one home a file.")
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of prices.")] = None,
    weather: Annotated[Path | None, typer.Option(metavar="FILE", help="A weather file.")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="TZ", help="Of the street; by default, of the files.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="UNIT", help="Of meter files that state none, such as kwh."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario to start from, or one that runs on your downloads."""
    from gridparley.inputs.drafting.draft import Draft, draft_scenario
    from gridparley.inputs.scenario import starter_text
    from gridparley.inputs.times import parse_zone
    from gridparley.inputs.units import EXAMPLES, unit_of

    if unit is not None and not meters:
        raise InputError("--unit is for meter files; add --meters FOLDER")
    if unit is not None and not ((given := unit_of(unit)) and given.quantity == "power"):
        raise InputError(f"--unit must be {EXAMPLES['power']}")
    zone = parse_zone(timezone) if timezone is not None else None
    try:
        file = file / "scenario.yaml" if file.is_dir() else file
        file.parent.mkdir(parents=True, exist_ok=True)
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists already; name another file, or add --overwrite")
        if meters or prices or weather:
            draft = draft_scenario(file.parent, meters, prices, weather, zone, unit)
        else:
            draft = Draft(
                starter_text().replace("Europe/Amsterdam", str(zone or "Europe/Amsterdam"))
            )
        file.write_text(draft.text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    for line in draft.said:
        print("".join(c if c.isprintable() else "?" for c in line))
    print(f"Wrote {file}. Edit it, then: gridparley run {file}")
