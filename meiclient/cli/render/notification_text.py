"""The lines that appear above the REPL's prompt."""

from rich.text import Text

from meiclient.cli.render.panels import clock, text
from meiclient.host.control.client import Json
from meiclient.ops.notifications import Notification, Notifications
from meiclient.ops.operator import NewDay, PortsWanted


def new_lines(notifications: Notifications) -> list[Text]:
    """One for each notification since the last call."""
    taken, skipped = notifications.take()
    lines = [_line(each) for each in taken]
    return [text(f"{skipped:,} earlier events are not shown.", "dim")] * bool(skipped) + lines


def _line(notification: Notification) -> Text:
    if isinstance(notification, NewDay):
        return _new_day(notification)
    if isinstance(notification, PortsWanted):
        return _ports(notification)
    return _describe(notification)


def _new_day(day: NewDay) -> Text:
    line = "A new day has begun in New York. "
    if day.error:
        line += f"`session` is closed, and the REPL keeps trying to open another: {day.error}"
    else:
        line += "`session` is a new one, so look up your series again."
    if day.quotes_may_rest:
        line += " The last session's cancel was NOT confirmed, so its quotes may still rest."
    return text(line, "red" if day.error or day.quotes_may_rest else "yellow")


def _ports(wanted: PortsWanted) -> Text:
    ports = ", ".join(wanted.ports)
    if wanted.given_up:
        return text(f"Gave port {ports} up to process {wanted.pid}.", "yellow")
    return text(f"Process {wanted.pid} needs {ports}. Cancel your quotes, or leave.", "yellow")


def _describe(event: Json) -> Text:
    style = "yellow"
    match event["type"]:
        case "Execution" | "StockExecution":
            bought, what = event["side"] == "bid", event.get("series") or event["underlying"]
            verb, style = ("bought", "green") if bought else ("sold", "red")
            line = f"{event['mpid']} {verb} {event['size']:,} {what} at {event['price']}"
        case "Bust" | "Correction" as kind:
            verb = "bought" if event["side"] == "bid" else "sold"
            what = f"{event['size']:,} {event['series'] or event['underlying']} at {event['price']}"
            line = f"{kind}: {event['mpid']} {verb} {what}. Position {event['change']:+,}"
        case "ProtectionTriggered":
            cause = event["reason"].replace("_", " ").replace("arm2", "ARM²").replace("arm", "ARM")
            line = f"{event['underlying']} is under protection for {event['mpid']}: {cause}"
        case "SingleSideProtectionTriggered":
            line = f"Single side protection on the {event['side']} of {event['instrument']}"
        case "Arm2ProtectionChanged":
            change = "engaged" if event["engaged"] else "lifted"
            line = f"ARM² is {change} for {event['underlying'] or 'the firm'}"
        case "Killed":
            hold = event["hold"]
            line = f"{hold['underlying'] or 'Everything'} is on hold: {hold['reason']}"
        case _:
            line = event["message"]
    when = f"{clock(event['time'])} " if "time" in event else ""
    return Text.assemble(text(when, "dim"), text(line, style))
