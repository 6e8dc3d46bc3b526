"""A PostgreSQL server that a test owns, and so may kill."""

import os
import pwd
import shutil
import signal
import subprocess
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import psycopg

from tests.conftest import unavailable
from tests.servers import eventually, free_port, is_alive

PASSWORD = "pg-secret-5f1c"
_OPTIONS = {
    "listen_addresses": "127.0.0.1",
    "unix_socket_directories": "",
    "shared_buffers": "16MB",
    "dynamic_shared_memory_type": "mmap",  # in its own folder, so that a kill leaves nothing
    "recovery_init_sync_method": "syncfs" if psutil.LINUX else "fsync",
    "autovacuum_naptime": "1s",
    "synchronous_commit": "off",  # loses commits in a crash, unless driftrec overrides it
}


def binary(name):
    """Debian keeps the server's programs off the PATH."""
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda f: float(f.parent.name))
    found = shutil.which(name, path=folders[-1]) if folders else None
    return found or shutil.which(name) or unavailable(f"PostgreSQL's {name} is not installed")


def _account():
    """PostgreSQL refuses to run as root."""
    if os.geteuid():
        return {}
    accounts = {entry.pw_name: entry for entry in pwd.getpwall()}
    entry = accounts.get("postgres") or accounts["nobody"]
    return {"user": entry.pw_uid, "group": entry.pw_gid, "extra_groups": []}


class PrivatePostgres:
    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self._run_as = {"cwd": folder, **_account()}
        (folder / "password").write_text(PASSWORD)
        if "user" in self._run_as:
            for path in (folder, folder / "password"):
                os.chown(path, self._run_as["user"], self._run_as["group"])
        options = "-D data -U driftrec -A scram-sha-256 --pwfile password -E UTF8 --no-locale -N"
        command = [binary("initdb"), *options.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._run_as)

    def url(self, database="postgres"):
        return f"postgresql://driftrec:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def execute(self, sql):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(sql)

    def new_database(self):
        self.execute(f"CREATE DATABASE {(name := f'test_{uuid.uuid4().hex}')}")
        return self.url(name)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        options = [f"--{name}={value}" for name, value in {**_OPTIONS, "port": self.port}.items()]
        with (self.folder / "log").open("ab") as log:
            command = [binary("postgres"), "-D", "data", *options]
            self.process = psutil.Popen(command, stdout=log, stderr=log, **self._run_as)
        eventually(self._answers, 120)

    def _answers(self):
        assert self.process.poll() is None, self.log
        with suppress(psycopg.OperationalError):
            self.execute("SELECT 1")
            return True
        return False

    def kill(self):
        """Every one of its processes, with no chance to write anything."""
        self.process.suspend()  # or it could start another in between
        family = self.process.children(recursive=True)
        for each in (*family, self.process):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self.process.wait()
        eventually(lambda: not any(map(is_alive, family)))

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()


@contextmanager
def running_postgres():
    # Not under pytest's own folder, which only its owner may enter.
    with TemporaryDirectory(prefix="driftrec-postgres-") as folder:
        postgres = PrivatePostgres(Path(folder))
        try:
            postgres.start()
            yield postgres
        finally:
            postgres.stop()
