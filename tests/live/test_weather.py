"""The weather travels with the questions, to agents that have none of their own."""

import numpy as np
import pytest
from pydantic import ValidationError

from gridparley.devices.heat_pump import HeatPumpsReading
from gridparley.devices.heat_pump_strategy import HeatPumpStrategy, ThermostatsStrategy
from gridparley.markets.horizon import Outlook, Profile
from gridparley.messages.market import Call, Offer
from gridparley.messages.response import Probe
from outsiders import GUEST, Street, flat
from support import at, small_site

PUMP = {"max_kw": 4, "heat_loss_kw_per_k": 0.2, "cop": 2, "comfort_c": [19, 21]}
PUMP |= {"thermal_mass_kwh_per_k": 5}


def test_calls_offers_and_probes_bring_the_weather_of_each_slot_down_to_a_device(tmp_path):
    rows = [f"{at(quarter / 4)},{quarter}" for quarter in range(9)]
    (tmp_path / "weather.csv").write_text("\n".join(["time,temperature_c", *rows]))
    keys = {"hours": 2, "weather": {"file": "weather.csv"}}
    keys["demand_response"] = {"events": [{"start": at(0.5), "duration": "15min", "kw": 1}]}
    site = small_site(tmp_path, [{"heat_pump": PUMP}, GUEST], **keys)
    street = Street(site, {"guest": lambda _: flat(1)})
    street.run()
    for kind in (Call, Offer, Probe):
        questions = street.of(kind, "home-1")
        assert questions
        for question in questions:
            assert question.outdoor_c == pytest.approx(site.outdoor_c[-len(question.slots_s) :])


def test_a_simulated_site_sends_no_weather(tmp_path):
    street = Street(small_site(tmp_path, [{"heat_pump": PUMP}], hours=1))
    street.run(1)
    assert [call.outdoor_c for call in street.of(Call, "auctioneer")] == [()]


@pytest.mark.parametrize("fleet", [False, True])
def test_a_heat_pump_plans_by_the_weather_that_it_is_told(tmp_path, fleet):
    street = Street(small_site(tmp_path, [{"heat_pump": PUMP}]))
    street.run(1)
    (call,), spec = street.of(Call, "auctioneer"), street.site.grid.homes[0].heat_pump
    told = call.model_dump() | {"outdoor_c": [-10] * len(call.slots_s)}
    mild = Profile.regular(street.site.start, 900, [20])
    strategy = ThermostatsStrategy([spec], mild) if fleet else HeatPumpStrategy(spec, mild)
    reading = HeatPumpsReading(room_c=(20,), running=(True,), switched=(0,))
    outlook = Outlook.of(Call(**told))
    kw, _ = strategy.schedule(reading, outlook, 0)
    assert np.average(kw, weights=outlook.hours) == pytest.approx(0.2 * 30 / 2, rel=0.05)
    with pytest.raises(ValidationError, match="`outdoor_c` needs one value for each slot"):
        Call(**told | {"outdoor_c": [1, 2]})
