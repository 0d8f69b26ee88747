import pytest

from tests.support.api import Api


@pytest.fixture
def api(db):
    return Api()


@pytest.fixture(autouse=True)
def _no_rate_limit(settings):
    settings.API_REQUESTS_PER_MINUTE = 10**9  # tokens of different tests share an id
