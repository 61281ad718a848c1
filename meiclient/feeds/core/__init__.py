"""The per-packet and per-tick loops: plain Python, which Cython compiles where it can.

Each module has a `.pxd` beside it that gives its C types. Keep the two in step. Bounds checks
stay on, because every index here comes from the wire.
"""


def is_compiled() -> bool:
    from meiclient.feeds.core import arbiter, line, runs, tops

    modules = (arbiter, line, runs, tops)
    return not any(str(module.__file__).endswith(".py") for module in modules)
