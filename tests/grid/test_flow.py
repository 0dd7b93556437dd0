import math
import threading
import weakref

import numpy as np
import pytest

from gridparley.errors import InputError
from gridparley.grid import engine
from gridparley.grid.feeder import Feeder
from gridparley.grid.flow import Network
from gridparley.grid.ieee37 import ieee37
from gridparley.grid.layout import describe

OHM = 0.2
SOURCE_V = 400 / math.sqrt(3)
SOURCE = "new circuit.street basekv=0.4 r1=1e-6 x1=0 r0=1e-6 x0=0"
WIRE = f"r1={OHM} r0={OHM} x1=0 x0=0 c1=0 c0=0 length=1"
MAIN = f"new line.main bus1=sourcebus bus2=end {WIRE} normamps=100"
HOME = "new load.home phases=1 bus1=end.1 kv=0.23 kw=2 model=2"
BASES = ("set voltagebases=[0.4]", "calcvoltagebases")
STREET = (SOURCE, MAIN, HOME, *BASES)
REGULATED = (
    SOURCE,
    "new transformer.up buses=[sourcebus up] kvs=[.4 .4] kvas=[500 500] xhl=0.1 %loadloss=0.01",
    "new regcontrol.up transformer=up winding=2 bus=end ptratio=1 vreg=231 band=6",
    f"new line.main bus1=up bus2=end {WIRE} x1=0.1 x0=0.1 normamps=100",
    "new capacitor.bank bus1=end kv=0.4 kvar=15 states=[0]",
    "new capcontrol.bank element=line.main capacitor=bank type=current ctratio=1 on=60 off=10",
    HOME,
    *BASES,
)


def network(script=STREET, loads=("home",), **fields):
    return Network(Feeder(name="street", script=script, **fields), loads)


def solve(net, kw, kvar=0.0):
    return net.solve(np.array([kw]), np.array([kvar]))


def end_v(kw):
    """V (E - V) / R = P."""
    return (SOURCE_V + math.sqrt(SOURCE_V**2 - 4000 * kw * OHM)) / 2


@pytest.mark.parametrize("kw", [0, 5, 55, -40])
def test_an_occupied_load_draws_its_power_at_any_voltage(kw):
    flow = solve(network((*STREET, "set loadmult=0.5")), kw)
    amps = 1000 * kw / end_v(kw)
    assert flow.voltage_pu == pytest.approx([end_v(kw) / SOURCE_V], abs=1e-5)
    assert flow.loading == pytest.approx([abs(amps) / 100, 0, 0], abs=1e-4)
    assert flow.loss_kw == pytest.approx(amps**2 * OHM / 1000, abs=1e-3)
    assert flow.source_kw == pytest.approx(SOURCE_V * amps / 1000, abs=1e-3)


def test_reactive_power_alone_reaches_the_source():
    assert solve(network(), 0, 7).source_kvar == pytest.approx(7, abs=1e-4)


def test_a_load_that_is_not_occupied_keeps_its_model():
    ohm = 230**2 / 2000
    flow = network((SOURCE, MAIN, f"{HOME} pf=1", *BASES), []).solve(np.zeros(0), np.zeros(0))
    assert flow.source_kw == pytest.approx(SOURCE_V**2 / (ohm + OHM) / 1000, rel=1e-5)


def test_without_bases_a_voltage_is_per_unit_of_its_loads_own():
    assert solve(network(STREET[:3]), 0).voltage_pu == pytest.approx([SOURCE_V / 230])


def test_each_phase_of_each_supplied_load_is_one_per_unit_when_idle():
    net = network(
        (
            *STREET[:3],
            "new load.wye bus1=end kv=0.4 kw=0",
            "new load.delta bus1=end conn=delta kv=0.4 kw=0",
            "new load.across phases=1 bus1=end.2.3 kv=0.4 kw=0",
            "new transformer.pole phases=1 windings=3 buses=[end.1 tap.1.0 tap.0.2] "
            "kvs=[0.23094 0.12 0.12]",
            "new load.split phases=1 bus1=tap.1.2 kv=0.24 kw=0",
            "new load.island bus1=elsewhere",
            "set voltagebases=[0.4 0.207846]",
            "calcvoltagebases",
        )
    )
    threes = [f"{load}.{phase}" for load in ("wye", "delta") for phase in (1, 2, 3)]
    assert net.points == ["home", *threes, "across", "split"]
    assert solve(net, 0).voltage_pu == pytest.approx([1] * 9, abs=1e-4)


def test_a_line_is_rated_only_where_a_rating_is_stated():
    script = (
        *STREET[:3],
        "new linecode.rated nphases=1 normamps=400",
        "new linecode.bare nphases=1",
        "new line.off bus1=end bus2=e normamps=50 enabled=no",
        *(f"new line.{n} bus1=end.1 bus2={n}.1 linecode={n}" for n in ("rated", "bare")),
        *(f"new line.{n} bus1=end.1 bus2={n}.1 phases=1" for n in ("plain", "given")),
        "new load.last phases=1 bus1=given.1 kv=0.23",
    )
    net = network(script, ["last"], ratings_a={"given": 30, "main": 80})
    assert dict(zip(net.branches, net.ratings_a, strict=True)) == {
        **{f"line.main.{phase}": 80 for phase in (1, 2, 3)},
        "line.rated.1": 400,
        "line.given.1": 30,
    }
    flow = solve(net, 3)
    assert flow.loading[-1] == pytest.approx(3000 / (230 * flow.voltage_pu[-1]) / 30, rel=1e-4)


def test_a_transformer_is_as_loaded_as_its_busier_winding():
    script = (
        "new circuit.street basekv=11",
        "new transformer.t buses=[sourcebus end] conns=[delta wye] kvs=[11 .4] kvas=[90 90] "
        "normhkva=90 xhl=0.001 %loadloss=0.001",
        HOME,
    )
    assert solve(network(script), 15).loading[0] == pytest.approx(15 / 30, rel=1e-3)


@pytest.mark.parametrize("script", [STREET, REGULATED], ids=["plain", "regulated"])
@pytest.mark.parametrize("kw", [100, 1e4, 1e200, -1e4, math.nan])
def test_a_flow_that_cannot_be_is_none_and_leaves_no_trace(script, kw):
    net = network(script)
    before = solve(net, 5)
    assert solve(net, kw) is None
    assert net.slopes(np.array([kw]), np.zeros(1)) is None
    assert solve(net, 5).voltage_pu == pytest.approx(before.voltage_pu, abs=1e-9)


@pytest.mark.parametrize("more", [(), ("edit regcontrol.up reversible=yes revthreshold=1",)])
def test_controls_act_from_the_same_state_each_time(more):
    used = network((*REGULATED, *more))
    for kw in (18, 6, -10, 0, 18, 1, 6):
        flow, fresh = solve(used, kw), solve(network((*REGULATED, *more)), kw)
        assert flow.voltage_pu == pytest.approx(fresh.voltage_pu, abs=1e-7)
        assert flow.source_kvar == pytest.approx(fresh.source_kvar, abs=1e-4)
    heavy = solve(used, 18)
    assert heavy.voltage_pu[0] * SOURCE_V == pytest.approx(231, abs=3)
    assert heavy.source_kvar < -10


def test_slopes_equal_the_derivatives_of_the_closed_form():
    slopes = network().slopes(np.array([10.0]), np.zeros(1))
    volts_per_kw = -1000 * OHM / (2 * end_v(10) - SOURCE_V)
    amps_per_kw = -volts_per_kw / OHM
    assert slopes.voltage_pu[0, 0] == pytest.approx(volts_per_kw / SOURCE_V, rel=1e-3)
    assert slopes.loading[0, 0] == pytest.approx(amps_per_kw / 100, rel=1e-3)
    assert slopes.source_kw[0] == pytest.approx(SOURCE_V * amps_per_kw / 1000, rel=1e-3)


def test_slopes_hold_the_taps_even_where_one_is_about_to_move():
    net = network(REGULATED)
    low, high = 0.0, 6.0
    for _ in range(20):
        middle = (low + high) / 2
        first_tap = solve(net, middle).voltage_pu[0] < end_v(middle) / SOURCE_V + 0.003
        low, high = (middle, high) if first_tap else (low, middle)
    assert solve(net, high).voltage_pu[0] > solve(net, low).voltage_pu[0] + 0.005
    slope = net.slopes(np.array([low]), np.zeros(1)).voltage_pu[0, 0]
    assert slope == pytest.approx(-1000 * OHM / SOURCE_V**2, rel=0.05)


def test_slopes_foretell_a_change_at_every_load_of_a_whole_feeder():
    loads = describe(ieee37()).loads
    net = Network(ieee37(), list(loads))
    kw = np.array([load.kw for load in loads.values()])
    change = np.random.default_rng(1).uniform(-2, 2, kw.size)
    slopes = net.slopes(kw, kw / 2)
    up, down = (net.solve(kw + sign * change / 2, kw / 2) for sign in (1, -1))
    assert slopes.voltage_pu @ change == pytest.approx(up.voltage_pu - down.voltage_pu, abs=1e-6)
    assert slopes.loading @ change == pytest.approx(up.loading - down.loading, abs=1e-4)
    assert slopes.source_kw @ change == pytest.approx(up.source_kw - down.source_kw, abs=1e-2)
    assert np.array_equal(net.solve(kw, kw / 2).loading, slopes.flow.loading)


def test_networks_coexist_quietly_and_are_freed(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    first = network()
    other = network(("set defaultbasefrequency=50", *STREET))
    assert solve(other, 1e4) is None
    assert solve(first, 5).voltage_pu[0] == pytest.approx(end_v(5) / SOURCE_V, abs=1e-5)
    assert network()._engine.call("Solution_Get_Frequency") == 60
    engine = weakref.ref(first._engine)
    del first
    assert engine() is None
    assert tmp_path.samefile(".")
    assert (list(tmp_path.iterdir()), capfd.readouterr()) == ([], ("", ""))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ratings_a": {"mian": 5}}, "`ratings_a`: there is no line `mian`; there are main"),
        ({"loads": ["house"]}, "there is no load `house`"),
        ({"script": (*STREET, "open line.main 1")}, "load `home` has no supply"),
        ({"script": (SOURCE, "new line.a linecode=none7")}, "line 2: OpenDSS rejects.*none7"),
        ({"script": ()}, "defines no circuit"),
    ],
)
def test_a_wrong_feeder_is_an_input_error(arguments, message):
    with pytest.raises(InputError, match=message):
        network(**arguments)


def test_an_engine_that_is_collected_on_another_thread_is_disposed_of_on_its_own():
    threads = []
    arguments = lambda: threads.append(threading.get_ident()), threading.get_ident()
    collector = threading.Thread(target=engine._release, args=arguments)
    collector.start()
    collector.join()
    assert not threads
    engine.Engine([])
    assert threads == [threading.get_ident()]
