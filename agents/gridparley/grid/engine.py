"""One OpenDSS context, fenced in, through the C interface that opendssdirect.py ships.

The package's own `NewContext` keeps every context in a registry until the process ends.
"""

import os
import tempfile
import textwrap
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array

Phasors = NDArray[np.complex128]


class RejectedError(Exception):
    """OpenDSS refused something. `command` counts from zero, where a script was being run."""

    def __init__(self, reason: str, command: int | None = None) -> None:
        super().__init__(reason)
        self.command = command


_postponed: dict[int, list[Callable[[], None]]] = {}


def _release(dispose: Callable[[], None], owner: int) -> None:
    """The collector runs on any thread, and OpenDSS has crashed when disposed of on another."""
    if threading.get_ident() == owner:
        dispose()
    else:
        _postponed.setdefault(owner, []).append(dispose)


class Engine:
    """Functions are named as in `dss_capi.h`. `script` must have passed the allow-list."""

    def __init__(self, script: Sequence[str]) -> None:
        from dss_python_backend import ffi, lib

        self._lib: Any = lib
        self._ffi: Any = ffi
        # This switch is the whole process's, and a new context already acts on it.
        self._lib.DSS_Set_AllowChangeDir(False)
        self._context = self._lib.ctx_New()
        owner = threading.get_ident()
        weakref.finalize(
            self, _release, partial(lib.ctx_Dispose, self._context), owner
        ).atexit = False
        for dispose in _postponed.pop(owner, ()):
            dispose()
        self._error = self.bound("Error_Get_NumberPtr")()
        for switch in ("ChangeDir", "DOScmd", "Editor", "Forms"):
            self.call(f"DSS_Set_Allow{switch}", False)
        with tempfile.TemporaryDirectory(prefix="gridparley-feeder-") as scratch:
            self.call("DSS_Set_DataPath", os.fsencode(scratch))
            for number, command in enumerate(script):
                try:
                    self.run(command)
                except RejectedError as error:
                    raise RejectedError(str(error), number) from None

    def bound(self, function: str) -> Callable[..., Any]:
        """The bare function, for loops. It is good only while the engine lives."""
        return partial(getattr(self._lib, f"ctx_{function}"), self._context)

    def call(self, function: str, *arguments: object) -> Any:
        result = getattr(self._lib, f"ctx_{function}")(self._context, *arguments)
        if self._error[0]:
            self._error[0] = 0
            reason = self._decoded(self.bound("Error_Get_Description")())
            reason = reason.rpartition("Error Description:")[2].partition("Probable Cause:")[0]
            raise RejectedError(textwrap.shorten(reason, 240, placeholder="…"))
        return result

    def run(self, command: str) -> None:
        self.call("Text_Set_Command", command.encode())

    def text(self, function: str) -> str:
        return self._decoded(self.call(function)).lower()

    def value(self, element: str, name: str) -> str:
        self.run(f"? [{element}.{name}]")
        return self.text("Text_Get_Result")

    def texts(self, function: str) -> list[str]:
        data, size = self._ffi.new("char***"), self._ffi.new("int32_t[4]")
        self.call(function, data, size)
        found = [self._decoded(data[0][i]).lower() for i in range(size[0])]
        self._lib.DSS_Dispose_PPAnsiChar(data, size[1])
        return found

    def floats(self, function: str) -> Array:
        data, size = self._ffi.new("double**"), self._ffi.new("int32_t[4]")
        self.call(function, data, size)
        found = np.frombuffer(self._ffi.buffer(data[0], 8 * size[0])).copy()
        self._lib.DSS_Dispose_PDouble(data)
        return found

    def integers(self, function: str) -> list[int]:
        data, size = self._ffi.new("int32_t**"), self._ffi.new("int32_t[4]")
        self.call(function, data, size)
        found = list(data[0][0 : size[0]]) if size[0] else []
        self._lib.DSS_Dispose_PInteger(data)
        return found

    def each(self, kind: str) -> Iterator[str]:
        """Makes each enabled element of a kind, such as `Loads`, the active one, and names it."""
        more = self.call(f"{kind}_Get_First")
        while more:
            yield self.text(f"{kind}_Get_Name")
            more = self.call(f"{kind}_Get_Next")

    def volts(self) -> Phasors:
        """The solver's own node voltages, ground first: a view that dies with the next solve."""
        data = self._ffi.new("double**")
        self.call("YMatrix_getVpointer", data)
        size = 16 * (self.call("Circuit_Get_NumNodes") + 1)
        return np.frombuffer(self._ffi.buffer(data[0], size), dtype=np.complex128)

    def _decoded(self, pointer: Any) -> str:
        return str(self._ffi.string(pointer).decode(errors="replace")) if pointer else ""
