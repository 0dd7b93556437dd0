"""Helpers that several test modules share."""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest

from gridparley.app.cli import main
from gridparley.inputs.scenario import site_from_mapping
from gridparley.results.trace import Trace
from gridparley.runtime.memory import simulate

ROOT = Path(__file__).resolve().parent.parent


def missing(reason):
    """Skip for want of a real part, except in CI, where nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def trace_of(site, source=simulate):
    trace = Trace(site)
    for record in source(site):
        trace.add(record)
    return trace


START = datetime(2024, 1, 16, 12, tzinfo=UTC)


def at(hours):
    return (START + timedelta(hours=hours)).isoformat()


def small_site(folder, homes, *, hours=4, prices=0.1, limit_kw=1000, grid=None, **keys):
    """Homes without base load, by the quarter hour. A list of prices is spread over the run."""
    if isinstance(prices, list):
        rows = [f"{at(i * hours / len(prices))},{price}" for i, price in enumerate(prices)]
        (folder / "prices.csv").write_text("\n".join(["time,price_eur_per_kwh", *rows]))
        prices = {"file": "prices.csv"}
    named = [{"name": f"home-{n}", "load": 0} | home for n, home in enumerate(homes, 1)]
    scenario = {"start": at(0), "timezone": "UTC", "duration": f"{hours}h", "interval": "15min"}
    scenario |= {"prices": prices, "weather": 0, **keys}
    scenario["grid"] = {"limit_kw": limit_kw, "homes": named, **(grid or {})}
    return site_from_mapping(scenario, folder)


def car(kwh, arrive=0, depart=4, soc=None, **keys):
    stay = {"arrive": at(arrive), "depart": at(depart), "energy_kwh": kwh, "soc": soc}
    return {"max_kw": 8, "sessions": [stay], **keys}


def commercial_site(name, **keys):
    battery = {"capacity_kwh": 40, "max_kw": 10, "soc": 0.5, "efficiency": 1}
    tariff = {"energy": 0.2, "demand": {"any time": {"per_kw": 10}}}
    return {"name": name, "load": 20, "battery": battery, "tariff": tariff, **keys}


def command(*args, status=0, env=()):
    """The command's output, from a run in this process, which spares it seconds of imports."""
    with (
        patch.object(sys, "argv", ["gridparley", *map(str, args)]),
        patch.dict(os.environ, env),
        redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as printed,
        redirect_stderr(printed),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    printed.seek(0)
    said = printed.read()
    assert (stop.value.code or 0) == status, said
    return said


def gridparley(*args, **options):
    """Start the command as a user would."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen([sys.executable, "-m", "gridparley", *map(str, args)], **pipes, **options)


def finished(process, status=0):
    """Its output, once it has ended with that status."""
    try:
        out, err = process.communicate(timeout=200)
    finally:
        if process.poll() is None:
            process.kill()
    assert (process.returncode, "Traceback" in err) == (status, False), out + err
    return out + err


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value
