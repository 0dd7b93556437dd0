"""The market's flow beside the one that perfect foresight would have chosen."""

from gridparley.inputs.site import TRANSFORMER
from gridparley.results.optimum import Optimum
from gridparley.results.report.cases import MARKET
from gridparley.results.report.flows import draw_limits
from gridparley.results.report.plot import Key, Plot
from gridparley.results.report.timeline import Timeline
from gridparley.results.trace import Trace


def bound(trace: Trace, optimum: Optimum, timeline: Timeline) -> Plot:
    place = "the feeder's source" if trace.site.feeder else "the transformer"
    plot, flow = timeline.plot("bound", f"kW at {place}"), trace.source_kw
    plot.keys.append(MARKET)
    timeline.line(plot, Key("Perfect foresight", "bound"), optimum.flow_kw, 1.2)
    timeline.line(plot, MARKET, flow, 2)
    plot.y_axis["rangemode"] = "tozero"
    if not trace.site.feeder:
        draw_limits(plot, timeline, trace.roster.seats[TRANSFORMER], [flow, optimum.flow_kw])
    return plot
