from contextlib import ExitStack

import pytest

from tests.ops.postgres import running_postgres


@pytest.fixture(scope="session")
def private_postgres():
    with running_postgres() as postgres:
        yield postgres


@pytest.fixture
def launch(tmp_path):
    """`launch(Server, *flags, **settings)` starts a process that ends with the test."""
    with ExitStack() as running:

        def launch(kind, *arguments, **settings):
            process = kind(*arguments, cwd=tmp_path, **settings)
            running.callback(process.stop)
            return process

        yield launch
