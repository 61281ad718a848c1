import pytest

from tests.host.hosts import HOSTS, simulator


@pytest.fixture
def sim():
    with simulator() as running:
        yield running


@pytest.fixture(params=HOSTS)
def host(request):
    return HOSTS[request.param]
