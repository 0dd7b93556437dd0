from gridparley.grid.feeder import Feeder
from gridparley.grid.layout import LoadInfo, describe

FORK = (
    "new circuit.fork bus1=root",
    "new line.trunk bus1=root bus2=fork",
    "new line.left bus1=left bus2=fork",
    "new transformer.right buses=[fork right]",
    "new line.tie bus1=left bus2=right",
    "open line.tie 2",
    "new load.b bus1=right.1 phases=1 kw=4 pf=1",
    "new load.a bus1=left kw=3 kvar=1",
)


def test_a_layout_lists_what_the_script_defines_in_its_order():
    layout = describe(Feeder(name="fork", script=FORK))
    assert list(layout.loads.items()) == [
        ("b", LoadInfo("right", 4, 0)),
        ("a", LoadInfo("left", 3, 1)),
    ]
    assert layout.lines["left"] == ("left", "fork")
    assert layout.transformers == {"right": ("fork", "right")}


def test_downstream_follows_the_supply_and_stops_at_an_open_switch():
    layout = describe(Feeder(name="fork", script=FORK))
    assert [layout.downstream(line) for line in layout.lines] == [["b", "a"], ["a"], []]


def test_without_coordinates_a_parent_is_drawn_above_the_middle_of_its_children():
    buses = describe(Feeder(name="fork", script=FORK)).buses
    assert buses == {"root": (1, 0), "fork": (1, -1), "left": (0.5, -2), "right": (1.5, -2)}


def test_a_bus_without_coordinates_goes_beside_its_neighbour():
    script = (*FORK, "setbusxy root 1 2", "setbusxy bus=fork y=4 x=3")
    buses = describe(Feeder(name="fork", script=script)).buses
    assert buses == {"root": (1, 2), "fork": (3, 4), "left": (3, 4), "right": (3, 4)}
