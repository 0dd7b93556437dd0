"""The cheapest change to an auction's outcome that meets linear limits, and its prices."""

import numpy as np

from gridparley.markets.book import Book
from gridparley.markets.horizon import Array

#: A kW over a limit counts as this many times the price bound, so that every deadline yields to it.
PENALTY = 100.0

#: What any move costs, as a share of the price bound, so that nobody is moved for nothing.
FRICTION = 1e-7


#: Less than this is not worth moving, and would strain the solver.
LEAST_KW = 1e-5


def relieve(
    book: Book, price: float, share: float, rows: Array, room: Array, price_cap: float
) -> tuple[Array, Array] | None:
    """Each unit's change in kW, and what the limits add to its price; None if the solver fails.

    The changes lose the least value by the units' own bids, subject to `rows` × changes ≤ `room`.
    A limit that cannot be met is passed by as little as can be.
    """
    import clarabel
    from scipy import sparse

    # Each tranche can give up what it has, or take what it lacks. Either costs more as it goes on.
    taken = book.taken(price, share)
    sign = np.repeat((-1.0, 1.0), len(taken))
    most_kw = np.concatenate((taken, book.kw - taken))
    first = np.concatenate((book.low - price, price - book.high)).clip(0, 2 * price_cap)
    slope = np.tile(
        np.minimum(book.high - book.low, 2 * price_cap) / np.maximum(book.kw, LEAST_KW), 2
    )
    unit = np.tile(book.unit, 2)
    helps = (sign * rows[:, unit] < 0).any(axis=0)
    used = np.flatnonzero((most_kw > LEAST_KW) & helps)
    moves, units, limits = len(used), rows.shape[1], len(rows)

    # The variables: each move, each unit's change, and each limit's excess.
    sums = sparse.csc_matrix((sign[used], (unit[used], np.arange(moves))), shape=(units, moves))
    eye = sparse.identity
    matrix = sparse.bmat(
        [
            [sums, -eye(units), None],
            [None, sparse.csc_matrix(rows), -eye(limits)],
            [None, None, -eye(limits)],
            [eye(moves), None, None],
            [-eye(moves), None, None],
        ],
        format="csc",
    )
    bounds = np.concatenate(
        (np.zeros(units), room, np.zeros(limits), most_kw[used], np.zeros(moves))
    )
    costs = np.concatenate(
        (first[used] + FRICTION * price_cap, np.zeros(units), np.full(limits, PENALTY * price_cap))
    )
    curvature = sparse.diags(np.concatenate((slope[used], np.zeros(units + limits))), format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    cones = [clarabel.ZeroConeT(units), clarabel.NonnegativeConeT(2 * (limits + moves))]
    solution = clarabel.DefaultSolver(curvature, costs, matrix, bounds, cones, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    # An interior-point method leaves a trace of a price on limits that have room to spare.
    shadow, spare = (np.array(each[units : units + limits]) for each in (solution.z, solution.s))
    shadow *= shadow / price_cap > FRICTION * spare
    return np.array(solution.x[moves : moves + units]), shadow @ rows
