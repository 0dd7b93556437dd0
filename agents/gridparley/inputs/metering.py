"""A real meter on a street or on the transformer. It joins as an external child of that node."""

from gridparley.inputs.demand_response import switched
from gridparley.inputs.installed import is_real, is_simulated
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.site import RESERVED_NAMES, Home, Node
from gridparley.inputs.text import quoted

#: A meter is believed up to this many times its node's limit, so that an overload shows.
BELIEVED = 2.0

#: Unless the scenario says otherwise, this share of the limit is kept free while it is silent.
SILENT_SHARE = 0.5


def with_meter(node: Node, section: Section, taken: set[str]) -> Node:
    """`section` is the node's own."""
    if (keys := switched(section, "meter")) is None:
        return node
    keys.allow("name", "fallback_kw")
    name = keys.name(f"{node.name[: MAX_NAME - 6]}-meter")
    if "feeder" in section:
        raise section.error("meter", "cannot tell where on a feeder its load is; meter the streets")
    if node.limit_kw is None:
        raise section.error("meter", "needs a bound on what it may read; add `limit_kw`")
    if name in taken or name in RESERVED_NAMES:
        raise section.error(
            "meter",
            f"would be called {quoted(name)}, which is taken; write `meter: {{name: …}}`",
        )
    taken.add(name)
    if street := mixed_street(node):
        raise section.error(
            "meter",
            f"measures the real homes of street {street} and not its simulated ones, which bid as "
            "one; give each kind a street of its own",
        )
    usual_kw = SILENT_SHARE * node.limit_kw
    meter = Home(
        name=name,
        external=True,
        is_meter=True,
        connection_kw=BELIEVED * max(node.limit_kw, node.export_limit_kw or 0.0),
        fallback_kw=keys.number("fallback_kw", usual_kw, high=node.limit_kw),
    )
    return node.model_copy(update={"homes": (*node.homes, meter)})


def mixed_street(node: Node) -> str | None:
    """The name of a street directly under it that has both real and simulated members."""
    return next((s.name for s in node.streets if not (is_real(s) or is_simulated(s))), None)
