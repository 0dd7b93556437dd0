"""PV from a rating, a place and weather."""

import numpy as np
import pytest

from gridparley.errors import InputError
from gridparley.inputs.scenario import site_from_mapping

SAN_DIEGO = {"latitude": 32.58, "longitude": -116.98}
pytestmark = [
    pytest.mark.xdist_group("roofs"),  # pvlib takes a second to import
    pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear"),
]


def site_of(*roofs, folder=".", homes=(), **keys):
    written = [{"name": f"h{n}", "load": 0, "pv": {"peak_kw": 4} | r} for n, r in enumerate(roofs)]
    scenario = {"start": "2023-06-21T00:00", "timezone": "Etc/GMT+8", "duration": "1d"}
    scenario |= {"interval": "1h", "grid": {"limit_kw": 99, "homes": [*written, *homes]}}
    return site_from_mapping(scenario | keys, folder)


def outputs(site):
    return [np.array(home.pv.available_kw) for home in site.grid.homes]


@pytest.fixture(scope="module")
def epw(shared):
    return {"file": shared / "data/as-downloaded/san_diego_tmy3.epw", "column": "temperature"}


def test_a_year_agrees_with_pvlibs_own_chain_on_its_own_reading_of_the_file(epw):
    import pandas as pd
    import pvlib

    weather, meta = pvlib.iotools.read_epw(epw["file"], coerce_year=2023)
    weather.index += pd.Timedelta("30min")
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=20,
        surface_azimuth=225,
        albedo=0.2,
        module_parameters={"pdc0": 4, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 2.8 / 0.96},
        temperature_model_parameters={"noct": 49, "module_efficiency": 0.19},
    )
    chain = pvlib.modelchain.ModelChain.with_pvwatts(
        system, pvlib.location.Location.from_epw(meta), temperature_model="noct_sam"
    ).run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]])
    theirs = chain.results.ac.fillna(0).to_numpy()

    roof = {"tilt": 20, "azimuth": "south-west", "inverter_kw": 2.8}
    (ours,) = outputs(site_of(roof, weather=epw, start="2023-01-01T00:00", duration="365d"))
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.005)
    assert np.percentile(np.abs(ours - theirs), 99) < 0.05
    assert ours.max() == 2.8


def test_a_year_comes_near_nrels_pvwatts(epw):
    # Version 8, run through PySAM 7.1 on this file's hours: roof mount, 14 % losses, DC/AC of 1.
    kwh_per_kw = {(35, 180): 1687, (20, 225): 1621, (35, 90): 1314, (35, 0): 924, (90, 180): 1013}
    roofs = ({"tilt": tilt, "azimuth": azimuth} for tilt, azimuth in kwh_per_kw)
    site = site_of(*roofs, weather=epw, start="2023-01-01T00:00", duration="365d")
    ours = [kw.sum() / 4 for kw in outputs(site)]
    assert ours == pytest.approx(list(kwh_per_kw.values()), rel=0.03)


def test_short_intervals_and_another_year_keep_each_hours_energy(epw):
    (hourly,) = outputs(site_of({}, weather=epw))
    shifted = epw | {"from": "2023-06-21T00:20"}
    keys = {"start": "2031-01-05T03:00", "interval": "5min", "duration": "23h"}
    (fine,) = outputs(site_of({}, weather=shifted, **keys))
    assert fine == pytest.approx(np.repeat(hourly, 12)[4:280], abs=1e-3)


def test_global_irradiance_alone_comes_near_all_three_parts(epw, tmp_path):
    rows = [line.split(",") for line in epw["file"].read_text().splitlines()[8:]]
    lines = [
        f"2023-03-{int(row[2]):02}T{int(row[3]) - 1:02}:00-08:00,{row[6]},{row[13]}"
        for row in rows
        if row[1] == "3"
    ]
    (tmp_path / "w.csv").write_text("\n".join(["time,temperature_c,sun_w_per_m2", *lines]))
    march = {"start": "2023-03-01T00:00", "duration": "31d", "folder": tmp_path}
    weather = {"file": "w.csv", "column": "temperature_c"}
    site = site_of({}, weather=weather, place=SAN_DIEGO, **march)
    (whole,) = outputs(site_of({}, weather=epw, **march))
    assert outputs(site)[0].sum() == pytest.approx(whole.sum(), rel=0.04)
    assert "estimates its direct and diffuse parts" in " ".join(site.notes)

    east = site_of({}, weather=weather, place=SAN_DIEGO | {"longitude": 116.98}, **march)
    assert "sunshine while the sun is down" in " ".join(east.notes)
    nowhere = site_of({}, weather=weather, **march)
    assert nowhere.grid == site_of({}, **march).grid
    assert "only with a `place`" in " ".join(nowhere.notes)


def test_without_irradiance_the_sun_is_real_and_the_clouds_are_generated():
    sydney = {"place": {"latitude": -33.87, "longitude": 151.21}, "timezone": "Australia/Sydney"}
    roofs = {}, {"azimuth": "S"}, {"azimuth": 90}, {"azimuth": "west"}
    site = site_of(*roofs, homes=[{"count": 1, "pv_share": 1}], **sydney)
    north, south, east, west, generated = outputs(site)
    # On 21 June the sun is up there from 07:00 to 16:54.
    assert np.flatnonzero(north).tolist() == np.flatnonzero(generated).tolist() == [*range(7, 17)]
    assert north.sum() > south.sum()
    assert east[:12].sum() > west[:12].sum()
    assert east[12:].sum() < west[12:].sum()
    assert "clouds over 5 roofs, like those of north-west Europe" in site.generated


def test_the_sun_is_placed_once_for_all_roofs(monkeypatch):
    from pvlib import solarposition

    calls, real = [], solarposition.get_solarposition
    monkeypatch.setattr(
        solarposition, "get_solarposition", lambda *a, **k: calls.append(a) or real(*a, **k)
    )
    site_of(*({"tilt": tilt} for tilt in range(40)), place=SAN_DIEGO, interval="5min")
    assert len(calls) == 1


def test_a_commercial_sites_past_is_under_the_same_sun(epw):
    shop = {"name": "shop", "battery": {"capacity_kwh": 9, "max_kw": 3}, "pv": {"peak_kw": 4}}
    site = site_of(weather=epw, start="2023-06-22T00:00", grid={"limit_kw": 99, "sites": shop})
    (eve,) = outputs(site_of({}, weather=epw))
    assert site.grid.homes[0].commerce.pv_history_kw[-24:] == pytest.approx(eve)


def test_a_rating_without_a_place_gives_what_it_gave_before_there_were_places():
    site = site_of({}, timezone="Europe/Amsterdam")
    assert site.grid.homes[0].pv.available_kw[8:17:4] == (0.6517, 1.6186, 1.5098)
    assert "PV output of 1 roof, for 52 degrees north" in site.generated


@pytest.mark.parametrize(
    ("roof", "place", "message"),
    [
        ({"tilt": 30}, None, "`tilt` needs to know where the roof is"),
        ({"azimuth": -90}, SAN_DIEGO, "compass bearing"),
        ({"losses": 14}, SAN_DIEGO, "write 0.14"),
        ({}, "Utrecht", "as in `place: {latitude: 52.1, longitude: 5.2}`"),
        ({}, {"latitude": -116.98, "longitude": 32.58}, "from -90 to 90"),
    ],
)
def test_a_wrong_roof_or_place_is_refused_with_its_mend(roof, place, message):
    with pytest.raises(InputError, match=message):
        site_of(roof, place=place)
