"""The site as a real home sees it: its own devices under its street, and nobody else.

From this the home's agents are built as a simulation's are, and its journal is replayed.
"""

from typing import Any

from gridparley.attach.charger import Charger
from gridparley.attach.home import Home
from gridparley.attach.units import Heater, Store
from gridparley.devices.specs import PvSpec
from gridparley.inputs import site
from gridparley.runtime.terms import Terms

#: Until a call brings the site's forecast.
OUTDOOR_C = 5.0


def own_site(home: Home, terms: Terms, connection_kw: float) -> site.Site:
    outline = terms.outline
    intervals = (outline.end - outline.start) // outline.interval_s
    specs: dict[str, Any] = {}
    for kind, unit in home.units.items():
        if isinstance(unit, Charger | Heater | Store):
            specs[kind] = unit.spec
        else:
            peak_kw, can_command = unit.device.max_kw, unit.driver.can_command
            specs[kind] = PvSpec(
                available_kw=(peak_kw,) * intervals, curtailable=can_command, peak_kw=peak_kw
            )
    own = site.Home(
        name=home.place.home,
        load_kw=(0.0,) * intervals,
        connection_kw=connection_kw,
        demand_response=home.choices if terms.programme else None,
        **specs,
    )
    # It cannot see how tight its street is, so its car never counts on having all its power.
    installed_kw = sum(u.device.max_kw for k, u in home.units.items() if k in ("ev", "heat_pump"))
    node = site.Node(name=terms.street, limit_kw=installed_kw or None, homes=(own,))
    return site.Site(
        name=home.place.site,
        timezone=outline.timezone,
        currency=terms.currency,
        start=outline.start,
        interval_s=outline.interval_s,
        prices=(0.0,) * intervals,
        outdoor_c=(OUTDOOR_C,) * intervals,
        grid=node
        if node.name == site.TRANSFORMER
        else site.Node(name=site.TRANSFORMER, streets=(node,)),
        market=terms.market,
        demand_response=terms.programme,
        is_excerpt=True,
    )
