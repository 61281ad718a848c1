"""What another process stores for a session to find."""

from meiclient.engine.front.basics import commit
from meiclient.model.desk import limits, positions, withdrawals


def store(desk, change):
    changed = commit(desk.store, change)
    look(desk)
    return changed


def look(desk):
    desk.driver.check_store()
    desk.run(5)
    desk.settle()


def set_limits(desk, settings, cleared=()):
    now = desk.engine.clock.now()
    changes = limits.parse_changes(settings.items(), "risk", now)
    store(desk, limits.set_limits(changes, list(map(limits.parse_name, cleared)), "risk", now))


def withdraw(desk, underlying="SPY", **terms):
    now = desk.engine.clock.now()
    part = withdrawals.Withdrawal(underlying=underlying, reason="risk", time=now, **terms)
    store(desk, withdrawals.withdraw(part))
    return part


def adjust(desk, series, by, id="bust-1", **terms):
    now = desk.engine.clock.now()
    entry = positions.Adjustment(id=id, series=series, by=by, reason="bust", time=now, **terms)
    return store(desk, positions.adjust(desk.session.trading_date, entry))


def set_opening(desk, held):
    opening, now = positions.parse_opening(held.items()), desk.engine.clock.now()
    store(desk, positions.set_opening(desk.session.trading_date, opening, "overnight", now))


def audited(desk, *actions):
    entries = desk.store.audit_log(desk.session.trading_date)
    return [(each.action, each.subject, each.reason) for each in entries if each.action in actions]
