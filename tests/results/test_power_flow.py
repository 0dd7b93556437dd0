"""A trace's power flow and its figures, on a feeder that can be solved by hand."""

import json
import subprocess
import sys

import numpy as np
import pytest

from gridparley.results.comparison import Comparison
from gridparley.results.figures import figures
from results.feeders import drawn_kw, forked, on_fork, volts_pu
from results.made import household, recorded


def test_figures_are_taken_at_the_source():
    fleets = {name: [household(name[-1])] for name in ("left-a", "left-b", "right-c")}
    feeder = forked(voltage_pu=(0.9, 1.1), ratings_a={"right": 25})
    site = on_fork([0.1] * 3, fleets, feeder, supply=[(0, 0), (100, 0.1)])
    trace = recorded(
        site, {"left-a": [[50, 10, 0]], "left-b": [[30, 0, 0]], "right-c": [[0, 30, 0]]}
    )

    source_kw = np.array([100, drawn_kw(10) + drawn_kw(30), 0])
    expected = {
        "peak_kw": 100,
        "energy_kwh": source_kw.sum(),
        "energy_cost": source_kw @ (0.1 + source_kw / 1000),
        "loss_kwh": source_kw.sum() - 120,
        "min_voltage_pu": 0.8,
        "max_voltage_pu": 1,
        "voltage_violation_minutes": 60,
        "max_loading": 30 / volts_pu(30) / 25,
        "overload_minutes": 60,
        "peak_kvar": 0,
        "diverged_flows": 0,
    }
    shown = figures(trace)
    assert {key: shown[key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_the_source_supplies_the_reactive_power():
    site = on_fork([0.1], {"left": [household("a", power_factor=0.8)]})

    assert figures(recorded(site, {"left": [[20]]}))["peak_kvar"] == pytest.approx(15, abs=1e-3)


def test_a_flow_that_does_not_converge_is_counted_and_not_used():
    site = on_fork([0.1] * 2, {"left": [household("a")]})
    trace = recorded(site, {"left": [[80, 500]]})  # the line can carry 125 kW at most

    assert list(trace.flows.converged) == [True, False]
    assert np.isnan(trace.flows.voltage_pu[1]).all()
    assert trace.source_kw == pytest.approx([100, 500], abs=1e-3)
    shown = figures(trace)
    assert (shown["diverged_flows"], shown["min_voltage_pu"]) == (1, 0.8)


def test_a_summary_without_any_converged_flow_has_no_voltage():
    trace = recorded(on_fork([0.1], {"left": [household("a")]}), {"left": [[500]]})
    text = json.dumps(Comparison(trace, trace, trace, "skipped").summary(), allow_nan=False)

    assert json.loads(text)["min_voltage_pu"] is None


def test_a_run_without_a_feeder_does_not_load_opendss(tmp_path):
    scenario = {"duration": "1h", "interval": "30min", "start": "2024-01-16T12:00Z"}
    scenario |= {"timezone": "UTC", "grid": {"limit_kw": 50, "homes": [{"count": 3}]}}
    code = (
        f"import sys, gridparley; gridparley.run({scenario}, out={str(tmp_path)!r}); "
        "print([name for name in sys.modules if 'dss' in name])"
    )

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
