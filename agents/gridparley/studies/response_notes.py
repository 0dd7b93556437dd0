"""What the demand-response study assumes, and where it departs from the paper, in words."""

from gridparley.studies.response_loads import MOVABLE_SHARE, SPREAD_KW, Generated, Loads
from gridparley.studies.response_street import HISTORY_DAYS

_ALWAYS = (
    "Compliance differs from the paper's, because the negotiation does. A counter-offer stands "
    "though it falls short of the request; a home that has locked in is asked again if it has "
    "more to spare, and each is asked once for all that it has; and the fairness band widens "
    "where it would make the target unreachable. The two rule tables differ little for large "
    "requests, so good and poor homes end close together.",
    "The paper reports what was promised. A baseline here is the home's own forecast, made an hour "
    f"ahead from {HISTORY_DAYS} days of readings, so its errors count in what is metered. A HEMS "
    "holds its total under that baseline: it sheds less when its other load is low, and cannot "
    "shed more than it has when that is high. The true reduction is known only in a simulation.",
    "The paper moves interruptible and non-interruptible loads in equal parts. Here all that moves "
    "is interruptible: a charger, plugged in at 16:00 with five hours' energy to take by 06:00. An "
    "appliance starts as soon as it is loaded at a flat tariff, so no HEMS can promise it.",
    "The tariff is flat and the grid has no limit, so only the event moves load. The whole day is "
    "run by the half hour, and everything else by the hour.",
)


def intro(loads: Loads) -> str:
    street = (
        "ten generated homes, which have 12 kW to spare,"
        if isinstance(loads, Generated)
        else f"the {loads.homes} metered homes of {loads.path.name}"
    )
    return (
        f"A transactive agent asks {street} to draw less from 17:00 to 20:00. Each home's HEMS "
        "bargains by a fuzzy controller, and then sheds. After Fattahi, Samadi, Erol-Kantarci and "
        "Schriemer (2020), section 6."
    )


def generated(loads: Loads) -> list[str]:
    homes = ["the loads and their history"] if isinstance(loads, Generated) else []
    return [*homes, "the chargers that stand for movable load", "the owners' cooperation"]


def notes(loads: Loads) -> list[str]:
    if isinstance(loads, Generated):
        return [
            "These figures of the paper's are inputs, and matching them shows nothing: the 45 kW "
            "peak and the ratio of 3.42 without the event, 2 kW of capacity a home, 12 kW "
            "available, and three kinds of consumer in 3, 2 and 5 homes.",
            f"Ours are the spread of availability, {SPREAD_KW:g} kW, and the peak's shape: a bell "
            "around 18:30 with a standard deviation of an hour. The fall of the peak follows "
            "largely from these inputs. What the run adds is that the homes deliver, and that the "
            "load comes back under the old peak.",
            "A home's charger is rated at its availability. The rest of its 2 kW is an idle "
            "appliance.",
            *_ALWAYS,
        ]
    return [
        *loads.notes,
        f"A meter does not show what is movable. Assumed: {MOVABLE_SHARE:.0%} of a home's mean "
        "load from 17:00 to 20:00, the paper's 12 kW of 45, but no more than its least reading "
        "from 16:00 to 21:00. That part is taken off the meter and given to a charger.",
        "Requests are 11 and 12 twelfths of what is movable that evening. On average a home has "
        "60% of its capacity available, as in the paper, whose figures are for its own street.",
        "The whole day is the one with the highest load in the event's hours. Table 4 takes "
        "columns again, from other days, where the file has too few.",
        *_ALWAYS,
    ]
