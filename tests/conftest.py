import os
import uuid
from contextlib import ExitStack

import psycopg
import pytest
from threadpoolctl import threadpool_limits

from benchmarks.real_logs import ROOT, find_logs

POSTGRES = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/test")


def unavailable(reason):
    """Skip a test that needs something this machine lacks. In CI, fail instead."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    """Or a test might write to a real database."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.upper().startswith("DRIFTREC_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Idle BLAS threads spin, and the other test processes need the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The real logs' folder."""
    return find_logs() or unavailable("the real logs are not here: `make data` downloads them")


@pytest.fixture(scope="session")
def acceptance():
    """The folder of the acceptance protocol, which is kept outside the repository."""
    folder = ROOT.parent / "shared" / "acceptance"
    return folder if folder.is_dir() else unavailable("../shared/acceptance is not here")


@pytest.fixture(scope="session")
def postgres():
    try:
        connection = psycopg.connect(POSTGRES, autocommit=True, connect_timeout=3)
    except psycopg.OperationalError:
        unavailable("no PostgreSQL answers at TEST_POSTGRES_URL (by default 127.0.0.1:5432)")
    with connection:
        yield connection


@pytest.fixture
def _applications():
    """Those that `start` has running."""
    with ExitStack() as running:
        yield running


@pytest.fixture
def postgres_url(postgres, _applications):
    """An empty schema, which is much quicker to make than a database."""
    schema = f"driftrec_test_{uuid.uuid4().hex}"
    postgres.execute(f"CREATE SCHEMA {schema}")
    yield f"{POSTGRES}{'&' if '?' in POSTGRES else '?'}options=-csearch_path%3D{schema}"
    _applications.close()  # their polling could deadlock with the drop
    postgres.execute(f"DROP SCHEMA {schema} CASCADE")


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'driftrec.db'}"


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.processes)])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def start(_applications):
    """`start(url, **settings)` runs the application in this process, without a trainer."""
    from tests.client import Client

    return lambda url, **settings: _applications.enter_context(Client.of(url, **settings))


@pytest.fixture
def api(start, database_url):
    return start(database_url)
