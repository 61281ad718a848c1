import signal
from pathlib import Path

import hypothesis
import pytest

import meiclient

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


def stale_extensions(package):
    """Compiled modules older than their source, or than any `.pxd` that they may have read."""
    stale = []
    for built in package.rglob("*.so"):
        sources = [built.with_name(f"{built.name.split('.')[0]}.py"), *built.parent.glob("*.pxd")]
        if any(not s.exists() or s.stat().st_mtime > built.stat().st_mtime for s in sources):
            stale.append(built)
    return stale


@pytest.fixture(autouse=True, scope="session")
def temporary_default_state_dir(tmp_path_factory):
    """A hold left in the real one would stop the quoting of whoever ran the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("default-state")))
        patch.delenv("MEICLIENT_CONFIG", raising=False)  # nor may a test cancel with their config
        yield


@pytest.fixture(autouse=True)
def ctrl_c_as_python_starts_with_it():
    """A shell has background jobs ignore it, and a session closed off this thread keeps it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart():
    # Python would import the old build, and the tests would pass on code that is no longer there.
    if stale := stale_extensions(Path(meiclient.__file__).parent):
        names = ", ".join(sorted(each.name for each in stale))
        raise pytest.UsageError(f"Out of date: {names}. Run `pip install -e .`, or delete them.")


def pytest_report_header():
    from meiclient.engine.front.basics import is_compiled

    return f"meiclient core: {'compiled' if is_compiled() else 'uncompiled'}"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("it takes seconds: pass --slow, as .ci/run does")


@pytest.fixture
def firm_server(tmp_path_factory):
    """A real server on loopback, for a `[firm]`."""
    from tests.firm import servers

    if servers.PROGRAM is None:
        pytest.skip("[firm] is not tested: install redis-server or valkey-server")
    with servers.RealServer(tmp_path_factory.mktemp("server")) as server:
        yield server
