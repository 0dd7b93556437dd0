"""`attach --check`: what the devices say, and what they would be told. It writes nothing."""

import time
from collections.abc import Callable, Iterator

from gridparley.attach.home import Home
from gridparley.attach.source import Source
from gridparley.attach.trading import PATIENCE_S, Search, misfits
from gridparley.attach.unit import LEASE_S, Unit
from gridparley.drivers.driver import Value
from gridparley.errors import RunError

#: Once a device can be used, its other values get this long to come.
SETTLE_S = 1.0

_SHOWN: dict[str, Callable[[float], str]] = {
    "kw": lambda kw: f"power {kw:.3f} kW ({'feeding in' if kw < 0 else 'drawing'})",
    "energy_kwh": lambda kwh: f"counter {kwh:.3f} kWh",
    "soc": lambda soc: f"state of charge {100 * soc:.1f} %",
    "room_c": lambda celsius: f"temperature {celsius:.1f} °C",
    "min_kw": lambda kw: f"at least {kw:.2f} kW",
    "max_kw": lambda kw: f"at most {kw:.2f} kW",
    "plugged": lambda is_so: "a car is plugged in" if is_so else "no car",
    "on": lambda is_so: "switched on" if is_so else "switched off",
    "held_on": lambda is_so: f"may {'not ' if is_so else ''}be switched off",
}


def check(home: Home, wait_s: float, say: Callable[[str], None]) -> None:
    """Raises `RunError` if a device cannot be used. A missing market is only a warning."""
    sources = home.sources
    for driver in (driver for source in sources.values() for driver in source.drivers):
        driver.is_quiet = True
    say(f"Waiting up to {wait_s:g} s for {', '.join(sources)}. Nothing is written.")
    with home.running(is_shown=False):
        deadline = time.monotonic() + wait_s
        market = [*_market(home), *(home.discovery.check() if home.discovery else ())]
        while time.monotonic() < deadline and not all(map(_is_ready, sources.values())):
            time.sleep(0.05)
        time.sleep(SETTLE_S)
        lines = [line for kind, source in sources.items() for line in _about(kind, source)]
        failed = [kind for kind, source in sources.items() if source.trouble]
    say("\n".join([*lines, "", *market]))
    if failed:
        raise RunError(f"{' and '.join(failed)} cannot be used; the reason is above")


def _is_ready(source: Source) -> bool:
    return not source.trouble and all(driver.is_online for driver in source.drivers)


def _about(kind: str, source: Source) -> Iterator[str]:
    values, trouble = source.values(), source.trouble
    yield f"\n{kind} ({source.driver.settings.text('driver')})"
    yield f"  Reads: {_shown(values) or 'nothing'}"
    if trouble:
        yield f"  Cannot be used: {trouble}"
    if isinstance(source, Unit) and source.driver.can_command:
        yield from _commands(source)
        if not source.driver.has_timer and source.driver.is_online:
            yield (
                "  Warning: the device has no timer that ends a command. If this process is "
                "killed or the link is cut, it stays as it was last told."
            )
        if "kw" not in values and not trouble:
            yield "  Warning: it reports no power, so nothing confirms that it follows a command."
    for driver in source.drivers:
        name = "" if driver is source.driver else f"{driver.device.name}: "
        silence = [] if driver.is_online or not name else [driver.problem or "it is silent"]
        for warning in dict.fromkeys([*silence, *driver.warnings]):
            if warning != trouble:
                yield f"  Warning: {name}{warning}"


def _shown(values: dict[str, Value]) -> str:
    return ", ".join(show(values[name].value) for name, show in _SHOWN.items() if name in values)


def _commands(unit: Unit) -> Iterator[str]:
    rated_kw, ends = unit.device.max_kw, time.monotonic() + LEASE_S
    cases = {
        "ev": {"At a low price": rated_kw, "At a high price": 0.0},
        "heat_pump": {"At a low price": rated_kw, "At a high price": 0.0},
        "battery": {"At a low price": rated_kw, "At a high price": -rated_kw},
        "pv": {"Curtailed to half": -rated_kw / 2, "At a negative price": 0.0},
    }[unit.device.kind]
    orders = {case: unit.order(kw, ends) for case, kw in cases.items()}
    for case, order in (orders | {"Safe state": unit.order(None)}).items():
        command = unit.device.command(order.kw, order.ends and LEASE_S, order.target_c)
        try:
            yield f"  {case}: {unit.driver.describe(command)}"
        except Exception as error:
            yield f"  {case}: not known ({error})"


def _market(home: Home) -> Iterator[str]:
    search, place = Search(home.place), home.place
    yield "market"
    try:
        with search.link() as link:
            found = search.listen(link, PATIENCE_S / 2)
        obstacle = search.obstacle
    except RunError as error:
        found, obstacle = None, str(error)
    if found is None:
        yield f"  Warning: {obstacle}. The devices would run on local control."
        return
    terms = found[1]
    yield (
        f"  {place.site} has a place for {place.home} under {terms.street}: "
        f"{terms.connection_kw:g} kW, and {terms.fallback_kw:g} kW with no price."
    )
    yield from (f"  Warning: {misfit}" for misfit in misfits(home, *found))
