"""The per-quote loops: plain Python over flat arrays, which Cython compiles where it can.

Each module has a `.pxd` beside it that gives its C types. Keep the two in step. What
can raise is never declared `void`, which would cost a look for an exception after every call.

Compiled, they do not check bounds. Every index is a row of the catalogue, which the gate learns
of as it is added, and each way into a table begins with `fit`. Uncompiled, the tests check that.

A *row* is a series in the catalogue, and a *group* is an underlying. A *side* is `2 * row` for
the bid and `2 * row + 1` for the ask, so `side ^ 1` is the other side. A *lane* is a full-service
port. A *ref* names one quote as the exchange does: `64 * Client Message ID + Bulk Quote Index`.
"""


def is_compiled() -> bool:
    from meiclient.engine.core import gate, lane, table, wishes

    return not any(str(module.__file__).endswith(".py") for module in (gate, lane, table, wishes))
