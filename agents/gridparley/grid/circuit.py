"""A feeder's script, checked and loaded into OpenDSS."""

import re
from difflib import get_close_matches

from gridparley.errors import InputError
from gridparley.grid.engine import Engine, RejectedError
from gridparley.grid.feeder import Feeder


def load_circuit(feeder: Feeder) -> Engine:
    """The circuit with its matrix built. A line without a stated rating has one of zero."""
    script = [re.sub(r"^(new line(code)?\.\S+)", r"\1 normamps=0", line) for line in feeder.script]
    try:
        engine = Engine(script)
        engine.run("buildy")
    except RejectedError as error:
        raise InputError(f"feeder {feeder.name}: OpenDSS rejects the circuit: {error}") from None
    lines = list(engine.each("Lines"))
    for name, rating_a in feeder.ratings_a.items():
        if name not in lines:
            raise InputError(f"feeder {feeder.name}: `ratings_a`: {unknown('line', name, lines)}")
        engine.call("Lines_Set_Name", name.encode())
        engine.call("Lines_Set_NormAmps", rating_a)
    return engine


def unknown(kind: str, name: str, known: list[str]) -> str:
    near = get_close_matches(name.lower(), known) or known[:3]
    return f"there is no {kind} `{name}`" + (f"; there are {', '.join(near)}" if near else "")
