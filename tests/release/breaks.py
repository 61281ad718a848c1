"""Compares two descriptions from `surface.py`. Anything optional may be added."""


def breaks(released, now):
    """A sentence for each way in which a program written for `released` could fail `now`."""
    for name, facts in released.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        for fact, old in facts.items():
            new = now[name].get(fact)
            if fact == "arguments" and new is not None:
                yield from (f"{name}: {each}" for each in _of_arguments(old, new))
            elif new is None or not _keeps(fact, old, new):
                yield f"{name}: {fact} was {old}, and is {new}"


def _keeps(fact, old, new):
    if fact == "positional":
        return new[: len(old)] == old
    if fact in ("bases", "choices"):
        return set(old) <= set(new)
    return new == old


def _of_arguments(old, new):
    for name, default in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif default not in ("required", new[name]):
            yield f"{name} defaulted to {default}, and is now {new[name]}"
    for name in new.keys() - old.keys():
        if new[name] == "required":
            yield f"{name} is new, and required"
