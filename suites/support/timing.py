"""Times at and around a timing limit, for the tests of a bus.

In both functions, `side` is "min" or "max", and says which end of the limit is tested.
"""

from hil import HilError, edge_values, past_edge

from .cases import is_first_condition


def times_inside_limit(bench, limit, side, least=0, proven=False):
    """Return legal times at and just inside a limit. `hil.edge_values` explains the arguments.

    After the first condition, only the time at the limit is returned, to keep the run short.
    """
    times = list(edge_values(bench, limit, side, least, proven))
    if is_first_condition(bench):
        return times
    return times[:1]


def times_outside_limit(bench, limit, side):
    """Return a list with one time just outside a limit, or an empty list if the bench has none.

    Such a bench cannot reach the limit from inside either, which `times_inside_limit` reports.
    """
    try:
        return [past_edge(bench, limit, side)]
    except HilError:
        return []
