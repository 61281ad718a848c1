"""Describes all that users may rely on in whichever meiclient is imported.

It runs against a release as well as the checkout, so it uses only what the first release had.
A description maps each name to a dict of facts. See `breaks` for how two are compared.
"""

import ast
import contextlib
import enum
import functools
import importlib
import inspect
import json
import pkgutil
import re
import socket
import sys
import tempfile
import textwrap
import typing
from pathlib import Path

import attrs
import click

import meiclient
from meiclient.cli.main import main
from meiclient.sim import Scenario, start_simulator

PACKAGES = ["", ".aio", ".capture", ".metrics", ".sim", ".testing"]
STRATEGIES = {
    "auction": ["Responder"],
    "join": ["Join"],
    "pricing": ["Greeks", "Priced", "same_terms", "standard_root"],
    "surface": ["Surface"],
}
PROTOCOLS = {
    f"__{name}__"
    for name in "aenter aiter await bool call contains enter getitem iter len lt".split()  # noqa: SIM905
}
REQUESTS = [
    {"verb": "state"},
    {"verb": "events", "types": ["Execution"]},
    {"verb": "kill", "underlyings": ["SPY"], "reason": "bad vols"},
    {"verb": "revive", "underlyings": ["SPY"], "reason": "good vols"},
]


def describe():
    found = {}
    public = dict(public_names())
    for name, value in public.items():
        found |= of_object(name, value, known=[*public.values()])
    found |= of_table("config", meiclient.Config) | of_table("scenario", Scenario)
    found |= of_command("meiclient", main)
    return found | _running(known=[*public.values()])


def public_names():
    present = ["", *(f".{each.name}" for each in pkgutil.iter_modules(meiclient.__path__))]
    for suffix in PACKAGES:
        if suffix in present:  # an older release may lack it
            module = importlib.import_module(f"meiclient{suffix}")
            yield from ((f"{module.__name__}.{n}", getattr(module, n)) for n in module.__all__)
    for suffix, names in STRATEGIES.items():
        module = importlib.import_module(f"meiclient.strategies.{suffix}")
        yield from ((f"{module.__name__}.{name}", getattr(module, name)) for name in names)


# Classes and functions


def of_object(name, value, known):
    if not inspect.isclass(value):
        return {name: _signature(value)}
    bases = [
        each.__name__ for each in value.__mro__ if each in known or each.__module__ == "builtins"
    ]
    facts = {"bases": bases[1:-1] if value in known else bases[:-1]}
    if issubclass(value, enum.Enum):
        members = {f"{name}.{k}": {"value": repr(v.value)} for k, v in value.__members__.items()}
        return {name: facts} | members
    if issubclass(value, tuple):
        facts["unpacks"] = len(value._fields)
    if _is_made_by_users(value):
        facts |= _signature(value)
    return {name: facts} | _members(name, value, known)


def _is_made_by_users(cls):
    """The constructor of a handle, such as `Session`, takes internal parts."""
    made = ("Exchange", "Hedger", "LiveSource", "Reader", "Recording", "Stage")
    return attrs.has(cls) or issubclass(cls, tuple | Exception) or cls.__name__ in made


def _members(name, cls, known):
    found = {f"{name}.{each}": {} for each in _attributes(cls)}
    for member in dir(cls):
        owner = next((each for each in cls.__mro__ if member in vars(each)), object)
        if member in PROTOCOLS and getattr(cls, member) is not None and owner is not object:
            found[f"{name}.{member}"] = {}
        elif not member.startswith("_") and not owner.__module__.startswith(("builtins", "enum")):
            value = getattr(cls, member, None)
            is_call = inspect.isroutine(value) and not isinstance(value, functools.cached_property)
            found[f"{name}.{member}"] = _signature(value) if is_call else {}
    return found


def _attributes(cls):
    """Those of an instance: annotated in the class, or assigned to `self` in `__init__`."""
    names = []
    for each in cls.__mro__:
        if each.__module__.startswith("meiclient"):
            names += inspect.get_annotations(each)
            if "__init__" in vars(each) and not attrs.has(each):
                with contextlib.suppress(OSError, TypeError):  # it has no source
                    source = inspect.getsource(each.__init__)
                    names += [
                        node.attr
                        for node in ast.walk(ast.parse(textwrap.dedent(source)))
                        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                        if getattr(node.value, "id", "") == "self"
                    ]
    return [name for name in names if not name.startswith("_")]


def _signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with the built-in constructor
        return {}
    made = {a.alias: _default(a) for a in getattr(function, "__attrs_attrs__", ())}
    facts = {"positional": [], "arguments": {}, "async": inspect.iscoroutinefunction(function)}
    for each in parameters:
        if each.name == "self":
            continue
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts["arguments"]["*" if each.kind is each.VAR_POSITIONAL else "**"] = "any"
            continue
        if each.kind is not each.KEYWORD_ONLY:
            facts["positional"].append(each.name)
        default = "required" if each.default is each.empty else _text(each.default)
        if each.kind is not each.POSITIONAL_ONLY:
            facts["arguments"][each.name] = made.get(each.name, default)
    return facts


def _default(field):
    if isinstance(field.default, attrs.Factory):
        return "made"
    return "required" if field.default is attrs.NOTHING else _text(field.default)


def _text(value):
    if attrs.has(type(value)):  # its own defaults are described under its class
        return f"{type(value).__name__}(...)"
    return re.sub(r" at 0x\w+", "", repr(value))


# Files and commands


def of_table(name, cls):
    """The keys of a TOML file that is read into this class."""
    found = {name: {"arguments": {a.alias: _default(a) for a in attrs.fields(cls) if a.init}}}
    for field in attrs.fields(attrs.resolve_types(cls)):
        for inner in _tables_in(field.type):
            found |= of_table(f"{name} {field.name}", inner)
    return found


def _tables_in(annotation):
    if inspect.isclass(annotation) and attrs.has(annotation):
        return [annotation]
    return [table for each in typing.get_args(annotation) for table in _tables_in(each)]


def of_command(name, command):
    found = {name: {"positional": [], "arguments": {}}}
    context = click.Context(command)
    for each in command.params:
        is_option = isinstance(each, click.Option)
        if not is_option:
            found[name]["positional"].append(f"#{len(found[name]['positional']) + 1}")
        for flag in (
            each.opts + each.secondary_opts if is_option else found[name]["positional"][-1:]
        ):
            default = each.to_info_dict()["default"]
            found[name]["arguments"][flag] = "required" if each.required else _text(default)
            found[f"{name} {flag}"] = {
                "values": 0 if is_option and each.is_flag else each.nargs,
                "repeats": each.multiple,
                "choices": [str(choice) for choice in getattr(each.type, "choices", ())],
            }
    if isinstance(command, click.Group):
        for inner in command.list_commands(context):
            found |= of_command(f"{name} {inner}", command.get_command(context, inner))
    return found


# What can be seen only in a session


def _running(known):
    """The views that a session hands out, and the answers of its control socket."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, start_simulator() as sim:
        config = attrs.evolve(sim.config, state_dir=Path(folder))
        with meiclient.connect(config) as session:
            call = session.series.find("SPY", "2027-01-15", "C", 600)
            fills = session.events(meiclient.Execution)
            session.quote(call, bid=("4.10", 10), ask=("4.20", 10))
            session.flush().result()
            sim.buy(call, 3)
            fills.get(timeout=30)
            handles = {
                "sim.quote()": sim.quote(call, "ask"),
                "sim.protection()": sim.protection("SPY"),
                "sim.executions[]": sim.executions[0],
            }
            for owner, value in ("session", session), ("sim", sim):
                handles |= {
                    f"{owner}.{name}": getattr(value, name)
                    for name in dir(value)
                    if not name.startswith("_") and name != "market"  # which needs feeds
                }
            for name, value in handles.items():
                cls = type(value)
                if cls.__module__.startswith("meiclient") and cls not in known:
                    found |= _members(name, cls, known)
            (path,) = Path(folder).glob("control/*.session")
            for request in REQUESTS:
                found |= {key: {} for key in _keys(f"verb {request['verb']}", _ask(path, request))}
    return found


def _ask(path, request):
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(30)
        sock.connect(str(path))
        sock.sendall(json.dumps({"version": 1, **request}).encode() + b"\n")
        with sock.makefile() as lines:
            return json.loads(lines.readline())


def _keys(name, value):
    yield name
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _keys(f"{name} {key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(name, inner)


if __name__ == "__main__":
    assert Path(meiclient.__file__).is_relative_to(Path.cwd()), "another meiclient was imported"
    lines = [
        f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(describe().items())
    ]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
