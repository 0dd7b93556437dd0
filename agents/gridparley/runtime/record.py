"""What a host reports about each interval once it is over: the raw material of the results."""

from typing import Annotated

from pydantic import BaseModel, Field

from gridparley.devices.interface import Sample
from gridparley.roles.agent import Note

Values = list[float | None] | None


class Truth(BaseModel):
    """A sample on the wire, where NaN is null."""

    kw: list[float]
    soc: Values = None
    temperature_c: Values = None
    short_kwh: Values = None

    @classmethod
    def of(cls, sample: Sample) -> "Truth":
        return cls(**vars(sample))


class Record(BaseModel):
    index: int = Field(ge=0)
    devices: dict[str, Truth] = {}
    notes: list[Annotated[Note, Field(discriminator="note")]] = []
    dropped: dict[str, int] = {}  # messages, by reason
