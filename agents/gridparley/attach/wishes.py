"""What the owner may change while the home runs."""

import re
import threading
from collections.abc import Callable
from datetime import time
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from gridparley.attach.notebook import Notebook
from gridparley.errors import InputError
from gridparley.runtime.gate import first_problem

MOST_KWH = 250.0
COLDEST_C, WARMEST_C, NARROWEST_K = 5.0, 75.0, 0.5

Celsius = Annotated[float, Field(ge=COLDEST_C, le=WARMEST_C)]


class Wishes(BaseModel):
    """None where the home has no such device."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    opt_out: bool = False
    ready_by: time | None = None  # by the site's local clock
    energy_kwh: Annotated[float, Field(ge=0, le=MOST_KWH)] | None = None
    comfort_c: tuple[Celsius, Celsius] | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.comfort_c and self.comfort_c[1] - self.comfort_c[0] < NARROWEST_K:
            raise ValueError(f"the comfort band must be at least {NARROWEST_K} K wide")
        if self.ready_by and self.ready_by.tzinfo:
            raise ValueError("`ready_by` goes by the local clock, and takes no offset")
        return self


class Owner:
    """A wish outlasts a restart, until the configuration's own value for it is changed."""

    def __init__(self, configured: Wishes, notebook: Notebook) -> None:
        self._configured, self._notebook = configured.model_dump(mode="json"), notebook
        self._lock = threading.Lock()
        self.on_change: Callable[[], None] = lambda: None
        self.wishes = configured
        page = notebook.page("wishes")
        try:
            kept = {
                k: v for k, v in page["wished"].items() if page["over"][k] == self._configured[k]
            }
            self.wishes = Wishes.model_validate(self._configured | kept)
        except (KeyError, TypeError, ValueError, AttributeError):
            pass

    def wish(self, **changes: Any) -> None:
        """From any thread. What makes no sense raises `InputError`, and changes nothing."""
        for name, value in changes.items():
            if value is None or self._configured.get(name) is None:
                raise InputError(f"`{name}` cannot be set in this home")
        with self._lock:
            try:
                self.wishes = Wishes.model_validate(self.wishes.model_dump() | changes)
            except ValidationError as error:
                raise InputError(first_problem(error)) from None
            wished = self.wishes.model_dump(mode="json")
            self._notebook.put("wishes", {"wished": wished, "over": self._configured})
        self.on_change()


def time_of_day(text: str) -> time | None:
    """07:00, 7.30, 7h30, 07:00:00 or 6:30 pm."""
    form = r"(\d\d?)(?:[:.h](\d\d)(?::00)?|h)? ?(?:([ap])\.?m\.?)?"
    if not (found := re.fullmatch(form, text.strip().lower())):
        return None
    hour, minute = int(found[1]), int(found[2] or 0)
    if found[3]:
        hour = hour % 12 + 12 * (found[3] == "p") if 1 <= hour <= 12 else 99
    return time(hour % 24, minute) if minute < 60 and hour * 60 + minute <= 1440 else None
