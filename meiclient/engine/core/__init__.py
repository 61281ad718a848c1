"""The quote path: plain Python on records and flat arrays, which Cython compiles if it can.

Each module has a `.pxd` beside it that gives its C types. Keep the two in step. A method that
returns nothing is declared `int ... except -1`, so that a call makes no object; compiled, it may
then have no bare `return`.

A *row* is a series in the catalogue. A side's *index* is `2 * row` for the bid and `2 * row + 1`
for the ask, so `^ 1` gives the other. A *ref* names one quote as the exchange does, by Client
Message ID and Bulk Quote Index.
"""


def side_index(row: int, *, ask: bool) -> int:
    return 2 * row + ask


def quote_ref(message_id: int, quote_index: int) -> int:
    return 64 * message_id + min(quote_index, 63)


def is_compiled() -> bool:
    from meiclient.engine.core import blocks, intake, pegs, pipe, queues, records, risk, table

    modules = blocks, intake, pegs, pipe, queues, records, risk, table
    return not any(str(module.__file__).endswith(".py") for module in modules)
