import csv

import numpy as np
import pytest

from gridparley.grid.flow import Network
from gridparley.grid.ieee37 import ieee37
from gridparley.grid.layout import describe

NODES = {"AB": "1.2", "BC": "2.3", "CA": "3.1"}
NOTHING = np.zeros(0)


def errors_against(path):
    """The relative error of each voltage in the file, read by a load that draws nothing."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    probes = tuple(
        f"new load.probe{i} phases=1 bus1={row['node']}.{NODES[row['phases']]} conn=delta kw=0"
        for i, row in enumerate(rows)
    )
    feeder = ieee37().model_copy(update={"script": (*ieee37().script, *probes)})
    network = Network(feeder, [])
    found = dict(zip(network.points, network.solve(NOTHING, NOTHING).voltage_pu, strict=True))
    return [
        found[f"probe{i}"] * (480 if row["node"] == "775" else 4800) / float(row["voltage_v"]) - 1
        for i, row in enumerate(rows)
    ]


def test_it_matches_the_six_published_voltages(shared):
    errors = errors_against(shared / "data/feeders/ieee37/published_voltages_two_nodes.csv")
    assert errors == pytest.approx([0] * 6, abs=5e-5)


def test_every_node_matches_epris_model_under_the_same_settings(shared):
    errors = errors_against(shared / "data/feeders/ieee37/computed_voltages_opendss.csv")
    assert len(errors) >= 3 * 37
    assert max(map(abs, errors)) < 1e-4


def test_its_input_and_losses_match_epris_model():
    flow = Network(ieee37(), []).solve(NOTHING, NOTHING)
    assert flow.source_kw == pytest.approx(2521.8, rel=1e-3)
    assert flow.source_kvar == pytest.approx(1249.6, rel=1e-2)
    assert flow.loss_kw == pytest.approx(60.57, rel=2e-3)


def test_its_spot_loads_add_up_to_the_published_total():
    loads = describe(ieee37()).loads.values()
    assert (sum(load.kw for load in loads), sum(load.kvar for load in loads)) == (2457, 1201)


def test_its_cables_and_transformer_are_rated_and_its_ideal_regulator_is_not():
    network = Network(ieee37(), [])
    ratings = dict(zip(network.branches, network.ratings_a, strict=True))
    assert len(ratings) == 3 * (35 + 1)
    assert ratings["line.702-713.1"] == 230
    assert ratings["transformer.xfm-1.3"] == pytest.approx(500 / 4.8 / 3**0.5)


def test_a_lateral_feeds_the_loads_beyond_it():
    assert describe(ieee37()).downstream("703-727") == ["s727c", "s728", "s729a", "s744a"]
