"""Builds a market from keyword arguments, and the config that connects to it."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, cast

from meiclient.model.config import CloudConfig, Config, PortConfig, SessionConfig
from meiclient.model.drop_config import DropConfig
from meiclient.model.errors import ConfigError
from meiclient.model.limits import Limits
from meiclient.model.values.prices import brief, parse_whole
from meiclient.model.values.symbols import spelling_in
from meiclient.sim.exchange.listing import DEFAULT_SIZE, Listing
from meiclient.sim.exchange.scenario import MAX_SERIES, Day, Scenario
from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.drops import DropGateway
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.topology import MAX_CLOUDS, Port, check_mpids, check_ports, count_ports
from meiclient.sim.exchange.trading import day
from meiclient.sim.exchange.user_model import UserModel, Value
from meiclient.sim.feeds.settings import FeedChoice, as_settings
from meiclient.wire.codes import SystemStatus, UnderlyingStatus

Phase = Literal["starting", "test_quotes", "pre_open", "open"]

_STATUS = {
    "starting": None,
    "test_quotes": SystemStatus.STARTED,
    "pre_open": SystemStatus.LIVE_QUOTE_WINDOW,
    "open": SystemStatus.LIVE_QUOTE_WINDOW,
}
_LIMITS = Limits(max_quote_size=10_000, max_position=1_000_000, dead_man_ms="none")


class Options(TypedDict, total=False):
    """The keyword arguments of every way to make a simulator. `build_market` has the defaults."""

    listing: Listing | int | None
    mpids: Sequence[str]
    clouds: int
    full_ports: int
    limited_ports: int
    priority_ports: int
    operator_ports: int
    backups: bool
    drops: int
    ports: Sequence[Port] | None
    phase: Phase
    settings: Settings | None
    log_requests: int
    scenario: Scenario | None
    seed: int
    feeds: FeedChoice | None
    value: Value | None
    starts_at: datetime.time


def build_market(
    now: int,
    *,
    listing: Listing | int | None = None,
    mpids: Sequence[str] = ("MM01",),
    clouds: int = 1,
    full_ports: int = 1,
    limited_ports: int = 0,
    priority_ports: int = 0,
    operator_ports: int = 0,
    backups: bool = False,
    drops: int = 0,
    ports: Sequence[Port] | None = None,
    phase: Phase = "open",
    settings: Settings | None = None,
    log_requests: int = 0,
    scenario: Scenario | None = None,
    seed: int = 0,
    feeds: FeedChoice | None = None,
    value: Value | None = None,
    starts_at: datetime.time = datetime.time(9, 30),
) -> MarketState:
    if not isinstance(scenario, Scenario | None):
        raise ConfigError(
            f"scenario must be a meiclient.sim.Scenario, not {brief(scenario)}."
            " Scenario.load(path) reads one from a file."
        )
    if not (value is None or callable(value)):
        raise ConfigError(
            f"value must be a function of (series, spot, volatility, years), not {brief(value)}."
        )
    if not isinstance(starts_at, datetime.time) or starts_at.tzinfo:
        raise ConfigError(
            f"starts_at must be a datetime.time with no zone, not {brief(starts_at)}."
        )
    seed = parse_whole(seed, "seed", -(2**63), 2**64)
    clouds = parse_whole(clouds, "clouds", 1, MAX_CLOUDS)
    drops = parse_whole(int(drops) if isinstance(drops, bool) else drops, "drops", 0, MAX_CLOUDS)
    log_requests = parse_whole(log_requests, "log_requests", 0, 10_000_000)
    if ports is None:
        ports = count_ports(full_ports, limited_ports, priority_ports, operator_ports, backups)
    check_mpids(mpids)
    check_ports(ports, mpids)
    phase = cast(Phase, spelling_in(_STATUS, phase))
    if phase not in _STATUS:
        raise ConfigError(f"phase must be one of {', '.join(_STATUS)}, not {brief(phase)}.")
    if not isinstance(settings, Settings | None):
        raise ConfigError(f"settings must be a meiclient.sim.Settings, not {brief(settings)}.")
    listing = _choose_listing(listing, scenario, clouds)
    if len(listing.underlyings) < clouds:
        raise ConfigError(f"{clouds} clouds need a listing with {clouds} underlyings or more.")
    if scenario:
        scenario.flow.check_total(len(listing.underlyings))
    if scenario and scenario.day.opens_at:
        if phase != "open":
            raise ConfigError("The scenario's day says how it starts, so leave out phase.")
        phase = first_phase(scenario.day)

    settings = settings or Settings()
    feeds = as_settings(bool(scenario) if feeds is None else feeds)
    market = MarketState(now, listing, mpids, clouds, ports, settings, log_requests, feeds)
    market.scenario, market.seed = scenario, seed
    market.status = _STATUS[phase]
    _add_drops(market, drops, ports)
    market.clock.set_time_of_day(starts_at)
    for option_class in market.classes.values():
        if value:
            option_class.formula = UserModel(value, option_class.symbol)
    for option_class in market.classes.values() if phase == "open" else ():
        option_class.status, option_class.is_open = UnderlyingStatus.OPENING, True
    for cloud in market.clouds:
        day.start_session(cloud)
    return market


def _add_drops(market: MarketState, count: int, ports: Sequence[Port]) -> None:
    """As many as there are clouds have one each. Any other number all carry everything."""
    backup, is_each = any(port.backup for port in ports), 1 < count == len(market.clouds)
    for number in range(count):
        market.add_drop([market.clouds[number].name] if is_each else [], backup=backup)
    if count and any(port.operator for port in ports):
        market.add_drop([], backup=backup, operator=True)


def _choose_listing(given: Listing | int | None, scenario: Scenario | None, clouds: int) -> Listing:
    if given is None:
        given = scenario.own_listing() if scenario else DEFAULT_SIZE
    if scenario:
        size = len(given) if isinstance(given, Listing) else given
        parse_whole(size, "With a scenario, the listing's size", 1, MAX_SERIES)
    if isinstance(given, Listing):
        return given
    underlyings = scenario.underlyings if scenario else ()
    return Listing.generate(given, min_underlyings=clouds, underlyings=underlyings)


def first_phase(times: Day) -> Phase:
    if not times.opens_at:
        return "open"
    if times.test_quotes_at:
        return "starting"
    return "test_quotes" if times.live_quotes_at else "pre_open"


def build_config(
    market: MarketState, addresses: Mapping[str, str], state_dir: str | os.PathLike[str]
) -> Config:
    def port(cloud: Cloud, gateway: Gateway) -> PortConfig:
        primary, *backup = (addresses[line.name] for line in gateway.lines)
        group = gateway.port.group
        return PortConfig(
            name=gateway.port.name,
            kind=gateway.port.kind,
            address=primary,
            backup=backup[0] if backup else None,
            username=gateway.username,
            computer_id=gateway.computer_id,
            operator=gateway.port.operator,
            group=None if group == "default" or gateway.port.kind == "priority" else group,
            cleanup_on_disconnect=any(
                each.port.purge
                for each in cloud.gateways
                if each.port.group == group and each.port.kind != "priority"
            ),
        )

    def cloud(each: Cloud) -> CloudConfig:
        ports: Any = [port(each, gateway) for gateway in each.gateways]
        return CloudConfig(name=each.name, ports=ports)

    def drop(gateway: DropGateway) -> DropConfig:
        primary, *backup = (addresses[line.name] for line in gateway.lines)
        return DropConfig(
            address=primary,
            backup=backup[0] if backup else None,
            username=gateway.username,
            computer_id=gateway.computer_id,
            application_protocol=market.settings.drop_protocol,
            clouds=gateway.clouds,
            operator=gateway.port.operator,
        )

    mpids: Any = market.mpids
    clouds: Any = [cloud(each) for each in market.clouds]
    return Config(
        mpids=mpids,
        clouds=clouds,
        drops=map(drop, market.drops),
        limits=_LIMITS,
        state_dir=state_dir,
        trading_date=market.listing.trading_date,
        session=SessionConfig(application_protocol=market.settings.application_protocol),
    )
