import pytest

from tests.logs import two_camps


@pytest.fixture
def trained(api):
    api.tell(two_camps())
    assert api.retrain()["status"] == "succeeded"
    return api


@pytest.fixture
def local(start, sqlite_url):
    """For what never reaches the database."""
    return start(sqlite_url)
