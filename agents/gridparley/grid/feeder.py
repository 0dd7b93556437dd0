"""A feeder, as a resolved scenario states it."""

from pydantic import Field

from gridparley.devices.specs import Positive, Spec


class Feeder(Spec):
    """Names of loads, lines and buses are in lower case, as OpenDSS has them."""

    name: str
    script: tuple[str, ...]  # OpenDSS commands that define the circuit and refer to no file
    voltage_pu: tuple[Positive, Positive] = (0.9, 1.1)  # the band at every load
    ratings_a: dict[str, Positive] = Field(default={})  # by line, in place of the script's own
