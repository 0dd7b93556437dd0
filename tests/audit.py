"""Check a run of a canal-street scenario from its `devices.csv` and the raw data alone.

Nothing here imports the package: the physics, the limits and the bound are worked out afresh.
"""

import csv
from bisect import bisect_right
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import cvxpy as cp
import numpy as np
import yaml

LOCAL = ZoneInfo("Europe/Amsterdam")


@cache
def _column(path, name):
    with Path(path).open() as file:
        rows = [row for row in csv.DictReader(file) if row[name]]
    times = [datetime.fromisoformat(row["time"]).timestamp() for row in rows]
    return times, [float(row[name]) for row in rows]


def _instant(value):
    moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    return (moment if moment.tzinfo else moment.replace(tzinfo=LOCAL)).timestamp()


class Street:
    def __init__(self, path):
        self.path = Path(path)
        self.scenario = scenario = yaml.safe_load(self.path.read_text())
        self.hours = int(scenario["interval"].removesuffix("min")) / 60
        count = round(int(scenario["duration"].removesuffix("h")) / self.hours)
        self.times = _instant(scenario["start"]) + 3600 * self.hours * np.arange(count)
        self.prices = self.series(scenario["prices"]) / 1000
        self.outdoor = self.series(scenario["weather"])
        self.streets = scenario["grid"]["streets"]
        self.homes = [home for street in self.streets for home in street["homes"]]

    def series(self, spec):
        times, values = _column(self.path.parent / spec["file"], spec["column"])
        shift = _instant(spec["from"]) - self.times[0] if "from" in spec else 0
        return np.array([values[bisect_right(times, t + shift) - 1] for t in self.times])

    def plugged(self, session):
        """The share of each interval that a car is there."""
        end = np.minimum(self.times + 3600 * self.hours, _instant(session["depart"]))
        return (
            (end - np.maximum(self.times, _instant(session["arrive"]))).clip(0) / 3600 / self.hours
        )

    def room_step(self, pump):
        """How much of its distance from the steady temperature a room keeps in one interval."""
        return np.exp(-self.hours * pump["heat_loss_kw_per_k"] / pump["thermal_mass_kwh_per_k"])

    def audit(self, out):
        """Asserts that the file is physically possible, and returns what it shows."""
        kw = {}
        with (Path(out) / "devices.csv").open() as file:
            for row in csv.DictReader(file):
                powers = kw.setdefault((row["home"], row["device"]), [])
                assert _instant(row["time"]) == self.times[len(powers)]
                powers.append(float(row["kw"]))
        kw = {key: np.array(powers) for key, powers in kw.items()}
        short = discomfort = 0.0
        ends = {}
        for home in self.homes:
            name = home["name"]
            assert np.allclose(kw[name, "load"], self.series(home["load"]), atol=1e-5)
            if car := home.get("ev"):
                (session,) = car["sessions"]
                assert (kw[name, "ev"] >= 0).all()
                assert (kw[name, "ev"] <= car["max_kw"] * self.plugged(session) + 1e-6).all()
                short += abs(session["energy_kwh"] - kw[name, "ev"].sum() * self.hours)
            if pump := home.get("heat_pump"):
                power, keep, celsius = (
                    kw[name, "heat_pump"],
                    self.room_step(pump),
                    pump["initial_c"],
                )
                assert 0 <= power.min() <= power.max() <= pump["max_kw"] + 1e-6
                path = [celsius]
                for steady in self.outdoor + pump["cop"] * power / pump["heat_loss_kw_per_k"]:
                    celsius = steady + keep * (celsius - steady)
                    low, high = pump["comfort_c"]
                    discomfort += max(low - celsius, celsius - high, 0) * self.hours
                    path.append(celsius)
                ends[name, "heat_pump"], ends[name, "warmest"] = celsius, np.array(path)
            if battery := home.get("battery"):
                power, efficiency = kw[name, "battery"], battery["efficiency"]
                stored = np.where(power > 0, power * efficiency, power / efficiency) * self.hours
                soc = battery["soc"] + stored.cumsum() / battery["capacity_kwh"]
                assert np.abs(power).max() <= battery["max_kw"] + 1e-6
                assert battery["min_soc"] - 1e-5 <= soc.min() <= soc.max() <= 1 + 1e-5
                ends[name, "battery"] = soc[-1]

        def flow(homes):
            names = {home["name"] for home in homes}
            return sum(powers for (name, _), powers in kw.items() if name in names)

        limits = [(self.homes, self.scenario["grid"]["limit_kw"])]
        limits += [(street["homes"], street["limit_kw"]) for street in self.streets]
        return {
            "over_kw": max(np.abs(flow(homes)).max() - limit for homes, limit in limits),
            "short_kwh": short,
            "discomfort": discomfort,
            "cost": float(flow(self.homes) @ self.prices * self.hours),
            "ends": ends,
        }

    def _programme(self, ends, is_cyclic=True):
        count, constraints, flows = len(self.times), [], []
        for street in self.streets:
            flow = sum(self.series(home["load"]) for home in street["homes"])
            for home in street["homes"]:
                if car := home.get("ev"):
                    (session,) = car["sessions"]
                    kw = cp.Variable(count, bounds=[0, car["max_kw"] * self.plugged(session)])
                    constraints.append(cp.sum(kw) * self.hours == session["energy_kwh"])
                    flow = flow + kw
                if pump := home.get("heat_pump"):
                    kw = cp.Variable(count, bounds=[0, pump["max_kw"]])
                    # A summer's day carries a room over its band with the heating off.
                    low, high = pump["comfort_c"]
                    high = np.maximum(high, ends.get((home["name"], "warmest"), high) + 1e-6)
                    high = high if is_cyclic else 40.0
                    room, keep = cp.Variable(count + 1, bounds=[low, high]), self.room_step(pump)
                    steady = self.outdoor + pump["cop"] / pump["heat_loss_kw_per_k"] * kw
                    last = ends.get((home["name"], "heat_pump"), pump["initial_c"])
                    constraints += [room[1:] == keep * room[:-1] + (1 - keep) * steady]
                    constraints += [room[0] == pump["initial_c"]]
                    constraints += [room[-1] == last if is_cyclic else room[-1] >= last]
                    flow = flow + kw
                if battery := home.get("battery"):
                    into, out = (cp.Variable(count, bounds=[0, battery["max_kw"]]) for _ in "io")
                    soc = cp.Variable(count + 1, bounds=[battery["min_soc"] - 1e-5, 1 + 1e-5])
                    stored = (
                        into * battery["efficiency"] - out / battery["efficiency"]
                    ) * self.hours
                    last = ends.get((home["name"], "battery"), battery["soc"])
                    constraints += [cp.diff(soc) == stored / battery["capacity_kwh"]]
                    constraints += [soc[0] == battery["soc"], soc[-1] == last]
                    flow = flow + into - out
            flows.append(flow)
        return flows, constraints

    def least_peak_kw(self):
        flows, constraints = self._programme({}, is_cyclic=self.outdoor.max() < 20)
        return cp.Problem(cp.Minimize(cp.max(sum(flows))), constraints).solve(solver=cp.HIGHS)

    def least_cost(self, ends):
        flows, constraints = self._programme(ends)
        limits = [street["limit_kw"] for street in self.streets]
        for flow, limit in [
            (sum(flows), self.scenario["grid"]["limit_kw"]),
            *zip(flows, limits, strict=True),
        ]:
            constraints += [flow <= limit, flow >= -limit]
        cost = self.prices @ sum(flows) * self.hours
        return cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.HIGHS)


def another_day(shared, folder, day, tightness, interval="5min"):
    """Canal street from noon on another day of 2024, with that day's loads and other cars.

    The transformer's limit is `tightness` times the least peak that perfect foresight could hold,
    and each street's is 0.6 of that, as in the two scenarios on file.
    """
    source = shared / "scenarios" / "canal-street.yaml"
    scenario = yaml.safe_load(source.read_text().replace("../data", str(shared / "data")))
    noon = datetime.fromisoformat(f"{day}T12:00").replace(tzinfo=LOCAL)
    scenario |= {"start": f"{day}T12:00", "interval": interval}
    stays = _overnight_stays(shared, noon)
    for number, home in enumerate(h for s in scenario["grid"]["streets"] for h in s["homes"]):
        # Some homes have gaps in June and July; a week's shift, as on file, doubles the homes.
        since = noon.replace(year=2013, tzinfo=UTC) - timedelta(days=7 * (number % 12 >= 6))
        home["load"]["from"] = since.isoformat()
        if "ev" in home:
            home["ev"]["sessions"] = [next(stays)]
    path = folder / f"canal-street-{day}.yaml"
    path.write_text(yaml.safe_dump(scenario))
    scenario["grid"]["limit_kw"] = limit = round(tightness * Street(path).least_peak_kw())
    for street in scenario["grid"]["streets"]:
        street["limit_kw"] = round(0.6 * limit)
    path.write_text(yaml.safe_dump(scenario))
    return path


def _overnight_stays(shared, noon):
    """Measured Norwegian sessions from the same time of year, moved to the night after `noon`."""
    with (shared / "data/ev/norway_residential_2019_sessions.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["departure_time"]]
    for row in [row for row in rows if row["time"] >= f"2019-{noon:%m-%d}"] + rows:
        arrive, depart = (datetime.fromisoformat(row[key]) for key in ("time", "departure_time"))
        hours, kwh = (depart - arrive).total_seconds() / 3600, float(row["energy_kwh"])
        if arrive.hour >= 15 and 5 <= depart.hour < 11 and hours < 20 and 5 <= kwh <= 5 * hours:
            start = noon.astimezone(UTC) + timedelta(hours=arrive.hour - 12, minutes=arrive.minute)
            end = start + (depart - arrive)
            yield {"arrive": start.isoformat(), "depart": end.isoformat(), "energy_kwh": kwh}
