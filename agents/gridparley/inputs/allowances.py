"""How much of their devices' power the loads of a feeder can all use, unpriced, within its limits.

Slopes say who pushes a limit and when it is tightest. Only true flows say that it holds.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridparley.grid.flow import Flow, Network
from gridparley.inputs.timeline import Floats

#: A load pushes a limit materially if a kW of it moves the limit this share of the most any does.
MATERIAL = 0.1

_CASES = 6  # true flows a round
_LAST_CASES = 48  # before an answer is taken
_ROUNDS = 60
_MARGIN = 0.997  # aiming just inside a limit ends the search
_MOST_INTERVALS = 600
_FAR_PU = 0.05  # this far past the band, slopes are trusted for part of a step only

Mask = NDArray[np.bool_]


def excess(network: Network, flow: Flow) -> Floats:
    """How far each limit is passed: low voltages, then high voltages, then ratings."""
    low, high = network.feeder.voltage_pu
    return np.concatenate([low - flow.voltage_pu, flow.voltage_pu - high, flow.loading - 1])


@dataclass(frozen=True)
class _Tangent:
    kw: Floats  # by load
    excess: Floats  # by limit
    slopes: Floats  # limits by loads
    remote: Mask  # branches that carry none of these loads, and feel them only through the voltage


class Search:
    """One direction, import or export. `kw` and `kvar` are the base, as intervals by loads."""

    def __init__(self, network: Network, kw: Floats, kvar: Floats, way: int) -> None:
        self._network, self._kw, self._kvar, self._way = network, kw, kvar, way
        self._intervals = _telling(way * kw)
        self._peak = int(np.argmax(way * kw.sum(axis=1)))
        self._idle = np.zeros(kw.shape[1])
        #: The excess with no device running, at each interval that was tried; None if no flow.
        self.base: dict[int, Floats | None] = {}

    def allowances(self, installed_kw: Floats) -> Floats:
        """By load. One that was never shrunk keeps exactly what is installed."""
        self._try_base(self._peak)
        if self._way > 0:
            self._try_base(int(np.argmax(np.hypot(self._kw, self._kvar).sum(axis=1))))
        at_rest = self._tangent(self._idle)
        if at_rest is None:
            return self._idle
        for interval, _ in self._forecast(at_rest, self._idle, _CASES)[1]:
            self._try_base(interval)

        allowed_kw, tangent, drawn_at = installed_kw, at_rest, self._idle
        for _ in range(_ROUNDS):
            if not allowed_kw.any() or any(found is None for found in self.base.values()):
                break
            if (np.abs(allowed_kw - drawn_at) > 0.2 * allowed_kw).any():
                tangent, drawn_at = self._tangent(allowed_kw) or at_rest, allowed_kw
            shares = self._round(tangent, allowed_kw, _CASES)
            if (shares == 1).all():
                shares = self._round(tangent, allowed_kw, _LAST_CASES)
            if (shares == 1).all():
                return allowed_kw
            allowed_kw = np.where(shares < 1, np.floor(allowed_kw * shares * 1e3) / 1e3, allowed_kw)
        return self._idle

    def _round(self, tangent: _Tangent, allowed_kw: Floats, flows: int) -> Floats:
        """The share of its allowance that each load keeps."""
        worst, cases = self._forecast(tangent, allowed_kw, flows)
        converged = True
        for interval, running in [(self._peak, allowed_kw > 0), *cases]:
            found = self._solve(interval, allowed_kw * running)
            if found is None or found.max() > 0:
                self._try_base(interval)
            converged &= found is not None
            worst = worst if found is None else np.maximum(worst, found)
        at_rest = np.max([found for found in self.base.values() if found is not None], axis=0)
        slopes = self._way * tangent.slopes
        # A voltage rises ever more slowly, so its tangent would shrink too much, unlike its chord.
        chord = (worst - at_rest) / np.maximum(slopes.clip(0) @ allowed_kw, 1e-9)
        slopes = slopes * np.maximum(chord, 1)[:, None]
        lost = at_rest > 0
        shares = _shrink(np.where(lost & tangent.remote, 0, worst), slopes, allowed_kw, lost)
        voltages = slice(2 * len(self._network.points))
        if not converged and (shares == 1).all():
            # A flow fails where the voltage runs away.
            strained = np.abs(slopes[worst[voltages].argmax()]) * (allowed_kw > 0)
            shares[(strained >= MATERIAL * strained.max()) & (allowed_kw > 0)] = 0.7
        far = (worst[voltages][~lost[voltages]] > _FAR_PU).any()
        return 1 - 0.6 * (1 - shares) if far else shares

    def _forecast(
        self, tangent: _Tangent, allowed_kw: Floats, flows: int
    ) -> tuple[Floats, list[tuple[int, Mask]]]:
        """Each limit's excess at its worst, and for the tightest, when that is and who runs.

        Load on one phase can lift another's voltage, so the worst is not always that all run.
        """
        by_interval = tangent.slopes @ (self._kw[self._intervals] - tangent.kw).T
        pushes = self._way * tangent.slopes * allowed_kw
        expected = by_interval + (tangent.excess + pushes.clip(0).sum(axis=1))[:, None]
        worst = expected.max(axis=1)
        # A per cent of voltage is about as much of its band as ten per cent of a rating.
        expected[: 2 * len(self._network.points)] *= 10
        limits = np.argsort(-expected.max(axis=1))[: 20 * flows]
        cases: dict[tuple[int, bytes], tuple[int, Mask]] = {}
        for entry in np.argsort(-expected[limits], axis=None)[: 100 * flows]:
            row, column = divmod(int(entry), len(self._intervals))
            interval, running = int(self._intervals[column]), pushes[limits[row]] > 0
            cases[interval, running.tobytes()] = interval, running
            if len(cases) == flows:
                break
        return worst, list(cases.values())

    def _tangent(self, devices_kw: Floats) -> _Tangent | None:
        """At the peak, with as much of `devices_kw` as a flow can be found for."""
        for share in (1, 0.7, 0.5, 0.3, 0.1):
            kw = self._kw[self._peak] + self._way * share * devices_kw
            if found := self._network.slopes(kw, self._kvar[self._peak]):
                volts, amps = found.voltage_pu, found.loading
                by_voltage = 3 * np.outer(found.flow.loading, np.abs(volts).max(axis=0))
                remote = (np.abs(amps) <= by_voltage).all(axis=1)
                return _Tangent(
                    kw,
                    excess(self._network, found.flow),
                    np.vstack([-volts, volts, amps]),
                    np.concatenate([np.zeros(2 * len(volts), dtype=bool), remote]),
                )
        return None

    def _try_base(self, interval: int) -> None:
        if interval not in self.base:
            self.base[interval] = self._solve(interval, self._idle)

    def _solve(self, interval: int, devices_kw: Floats) -> Floats | None:
        kw = self._kw[interval] + self._way * devices_kw
        flow = self._network.solve(kw, self._kvar[interval])
        return None if flow is None else excess(self._network, flow)


def _telling(kw: Floats) -> NDArray[np.intp]:
    """Of a long run, the intervals with the most load, in all and at each load."""
    return np.union1d(np.argsort(-kw.sum(axis=1))[:_MOST_INTERVALS], kw.argmax(axis=0))


def _shrink(worst: Floats, slopes: Floats, allowed_kw: Floats, lost: Mask) -> Floats:
    """The limit that asks most goes first, as that may relieve the rest.

    Of a `lost` limit, which the base alone passes, nothing is asked but that none push it further.
    """
    passed = worst > 0
    worst, slopes, lost = worst[passed], slopes[passed], lost[passed]
    pushes = slopes.clip(0) * allowed_kw
    material = (slopes >= MATERIAL * np.abs(slopes).max(axis=1, keepdims=True)) & (pushes > 0)
    # Where those who push a limit materially have nothing left to give, the others must.
    others = ~material.any(axis=1) & ~lost
    material[others] = pushes[others] > 0

    shares = np.ones(len(allowed_kw))
    while True:
        left = worst - pushes @ (1 - shares)
        givers = material & (shares == 1)
        to_give = (pushes * givers).sum(axis=1)
        open_limits = np.flatnonzero(((left > 0) | lost) & (to_give > 0))
        if not len(open_limits):
            return shares
        kept = np.where(lost, 0, 1 - left / np.maximum(to_give, 1e-300))[open_limits].clip(0)
        shares[givers[open_limits[kept.argmin()]]] = _MARGIN * kept.min()
