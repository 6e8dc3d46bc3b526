"""A PostgreSQL server that a test owns, and so may kill."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import psycopg
import pytest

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
_PGBOUNCER = """
[databases]
* = host=127.0.0.1 port={server_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""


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
    def __init__(self, folder, primary=None):
        """With a `primary`, it is a streaming standby of that server."""
        self.folder, self.port, self.process = folder, free_port(), None
        self._run_as = {"cwd": folder, **_account()}
        (folder / "password").write_text(PASSWORD)
        if "user" in self._run_as:
            for path in (folder, *folder.iterdir()):
                os.chown(path, self._run_as["user"], self._run_as["group"])
        options = "-D data -U driftrec -A scram-sha-256 --pwfile password -E UTF8 --no-locale -N"
        command = [binary("initdb"), *options.split()]
        if primary:
            options = f"-D data -d {primary.url()} --write-recovery-conf --checkpoint fast -N"
            command = [binary("pg_basebackup"), *options.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._run_as)

    def url(self, database="postgres"):
        return f"postgresql://driftrec:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def execute(self, sql):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            cursor = connection.execute(sql)
            return cursor.fetchall() if cursor.description else None

    def new_database(self, options=""):
        self.execute(f"CREATE DATABASE {(name := f'test_{uuid.uuid4().hex}')} {options}")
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

    def fall_behind(self, primary):
        """Take in all that the primary has now, and nothing more."""
        [(written,)] = primary.execute("SELECT pg_current_wal_flush_lsn()")
        eventually(lambda: self.execute(f"SELECT pg_last_wal_replay_lsn() >= '{written}'")[0][0])
        self.execute("ALTER SYSTEM SET primary_conninfo = ''")
        self.execute("SELECT pg_reload_conf()")
        eventually(lambda: not self.execute("SELECT pid FROM pg_stat_wal_receiver"))

    def promote(self):
        assert self.execute("SELECT pg_promote()") == [(True,)]

    def kill(self):
        """Every one of its processes, with no chance to write anything."""
        self.process.suspend()  # or it could start another in between
        family = self.process.children(recursive=True)
        for each in (*family, self.process):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self.process.wait()
        eventually(lambda: not any(map(is_alive, family)))

    def stop(self, how=signal.SIGQUIT):
        """SIGINT is a clean shutdown."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait()


@contextmanager
def running_postgres(primary=None, *, disk_mb=None):
    """With `disk_mb`, its data is on a file system of that size."""
    # Not under pytest's own folder, which only its owner may enter.
    with TemporaryDirectory(prefix="driftrec-postgres-") as folder, ExitStack() as cleanup:
        if disk_mb:
            (data := Path(folder, "data")).mkdir()
            mount = ["mount", "-t", "tmpfs", "-o", f"size={disk_mb}m", "tmpfs", data]
            if subprocess.run(mount, capture_output=True).returncode:
                pytest.skip("mounting a small file system needs root")
            cleanup.callback(subprocess.run, ["umount", "--lazy", data], check=True)
        postgres = PrivatePostgres(Path(folder), primary)
        cleanup.callback(postgres.stop)
        postgres.start()
        yield postgres


@contextmanager
def running_pgbouncer(postgres):
    """In transaction mode. Yields a function that turns the server's URLs into the pooler's."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    port, folder = free_port(), postgres.folder
    (folder / "users.txt").write_text(f'"driftrec" "{PASSWORD}"')
    (folder / "pgbouncer.ini").write_text(_PGBOUNCER.format(server_port=postgres.port, port=port))
    command = [program or unavailable("PgBouncer is not installed"), "-q", "pgbouncer.ini"]
    with subprocess.Popen(command, cwd=folder, **_account()) as process:

        def listens():
            assert process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            eventually(listens)
            yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")
        finally:
            process.kill()
