"""The per-quote loops: plain Python on records and flat arrays, which Cython compiles if it can.

Each module has a `.pxd` beside it that gives its C types. Keep the two in step. What
can raise returns an object or has an `except` value, or each call would cost a look for an error.

A *row* is a series in the catalogue, and a *group* is an underlying. A side's index is `2 * row`
for the bid and `2 * row + 1` for the ask, so `^ 1` gives the other. A *lane* is a full-service
port. A *ref* names one quote as the exchange does: `64 * Client Message ID + Bulk Quote Index`.
"""


def is_compiled() -> bool:
    from meiclient.engine.core import gate, lane, packets, records, table, wishes

    modules = gate, lane, packets, records, table, wishes
    return not any(str(module.__file__).endswith(".py") for module in modules)
