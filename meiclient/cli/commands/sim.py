"""`meiclient sim`: serve a simulated exchange until stopped."""

import code
import contextlib
import shlex
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import trio

from meiclient.host.runners.interrupts import catching
from meiclient.model.values.symbols import printable
from meiclient.sim import (
    FeedSettings,
    Scenario,
    Settings,
    Simulator,
    open_simulator,
    start_simulator,
)
from meiclient.sim.config_writer import write_config
from meiclient.sim.exchange.listing import DEFAULT_SIZE, MAX_LISTING
from meiclient.sim.exchange.topology import MAX_CLOUDS

_F = TypeVar("_F", bound=Callable[..., None])

_ORDINARY_DAY = "\0"  # no file can have this name


def _count(*names: str, default: int, least: int = 0, most: int, help: str) -> Callable[[_F], _F]:
    limits = click.IntRange(least, most)
    return click.option(*names, type=limits, default=default, metavar="N", help=help)


@click.command(
    "sim",
    epilog="Example: meiclient sim --scenario day.toml --seed 7 --write-config sim.toml",
    context_settings={"show_default": True},
)
@click.option(
    "--write-config",
    "config_file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a config that connects to it. Only a file written this way is replaced.",
)
@_count("--port", "first_port", default=9001, most=65_535, help="First TCP port; 0 takes any.")
@click.option(
    "--scenario",
    "scenario_file",
    is_flag=False,
    flag_value=_ORDINARY_DAY,
    metavar="[FILE]",
    help="Run a moving market, with its feeds: this TOML file's, or else an ordinary day.",
)
@click.option("--seed", default=0, metavar="N", help="Seed of all that is random.")
@click.option(
    "--series",
    "listing",
    type=click.IntRange(1, MAX_LISTING),
    metavar="N",
    show_default=f"the scenario's, or {DEFAULT_SIZE}",
    help="Series to list.",
)
@_count("--clouds", default=1, least=1, most=MAX_CLOUDS, help="Clouds, which share the series.")
@click.option("--mpid", "mpids", multiple=True, default=["MM01"], help="An MPID; may be repeated.")
@_count("--full-ports", default=1, most=2, help="Full-service ports on each cloud.")
@_count("--limited-ports", default=0, most=14, help="Limited-service ports on each cloud.")
@_count("--priority-ports", default=0, most=2, help="Priority cancel ports on each cloud.")
@_count("--operator-ports", default=0, most=14, help="Further ports, for `cancel` and `repl`.")
@_count("--drops", default=0, most=MAX_CLOUDS, help="Clearing Trade Drops.")
@click.option("--backups", is_flag=True, help="Give every port a backup.")
@click.option("--no-arm", is_flag=True, help="Have no default ARM setting.")
@click.option("--feeds", is_flag=True, help="Publish AIS, MOR, ToM and cToM, to one subscriber.")
@click.option(
    "--feed-loss",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="CHANCE",
    help="Publish them, and lose this share of each line's datagrams.",
)
@click.option("--flow", default=0.0, metavar="RATE", help="Random customer orders a second.")
@click.option("--prompt", is_flag=True, help="Play the exchange from Python, as in sim.bust(1).")
def command(
    config_file: Path | None,
    scenario_file: str | None,
    no_arm: bool,
    flow: float,
    seed: int,
    prompt: bool,
    **options: Any,
) -> None:
    """Serve a simulated Emerald on loopback until Ctrl-C."""
    settings = Settings(arm=None) if no_arm else Settings()
    if scenario_file is not None:
        is_file = scenario_file != _ORDINARY_DAY
        options["scenario"] = Scenario.load(scenario_file) if is_file else Scenario()
        options["feeds"] = True
    if loss := options.pop("feed_loss"):
        options["feeds"] = FeedSettings(loss=loss, seed=abs(seed))

    def begin(sim: Simulator) -> None:
        sim.set_customer_flow(flow, seed=seed)
        if config_file:
            write_config(sim.config, config_file)
        click.echo(_banner(sim, config_file, "Ctrl-D" if prompt else "Ctrl-C"))

    async def serve() -> Simulator:
        stop, token = trio.Event(), trio.lowlevel.current_trio_token()
        with catching([signal.SIGINT, signal.SIGTERM], lambda: token.run_sync_soon(stop.set)):
            async with open_simulator(settings=settings, seed=seed, **options) as sim:
                begin(sim)
                await stop.wait()
        return sim

    if prompt:
        with start_simulator(settings=settings, seed=seed, **options) as sim:
            begin(sim)
            _interact(sim)
    else:
        sim = trio.run(serve)
    click.echo(f"Stopped. Executions: {len(sim.executions):,}.")


def _interact(sim: Simulator) -> None:
    with contextlib.suppress(ImportError):
        import readline  # noqa: F401 (importing it gives the prompt its history and editing)
    code.interact("`sim` is the exchange. Try help(sim).", local={"sim": sim}, exitmsg="")


def _banner(sim: Simulator, config_file: Path | None, key: str) -> str:
    listing, config = sim.listing, sim.config
    lines = [
        f"Simulating {len(listing):,} series on {listing.trading_date}"
        f" for {', '.join(config.mpids)}."
    ]
    logins: list[Any] = [pair for cloud in config.clouds for pair in cloud.named_ports()]
    for name, port in logins + config.named_drops():
        backup = f"  backup {port.backup}" if port.backup else ""
        lines.append(f"  {name:<13}{port.address}{backup}")
    for cloud in config.clouds:
        lines += [f"  {f'{cloud.name}/{f.kind}':<13}{f.a}  B {f.b}" for f in cloud.feeds]
    if config_file:
        lines.append(f"Wrote {printable(shlex.quote(str(config_file)))}. {key} stops.")
    else:
        lines.append(f"{key} stops. For a config with the logins, add --write-config FILE.")
    return "\n".join(lines)
