"""The compose file's way of signing in, against a real PostgreSQL that asks for a password."""

from pathlib import Path

import pytest
import yaml
from psycopg import sql

from tests.servers import run

pytestmark = pytest.mark.processes

COMPOSE = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())


def test_a_password_may_hold_what_a_url_cannot(private_postgres, tmp_path, monkeypatch):
    password = "p@ss/w:o%2Frd?#[ ]$'\"\\"
    private_postgres.execute(sql.SQL("CREATE USER shop PASSWORD {}").format(password))
    database = private_postgres.new_database("OWNER shop").rpartition("@")[2]
    url = COMPOSE["services"]["api"]["environment"]["DRIFTREC_DATABASE_URL"]
    url = url.replace("@postgres/driftrec", f"@{database}").replace("//driftrec", "//shop")
    monkeypatch.setenv("PGPASSWORD", password)
    migrated = run("migrate", cwd=tmp_path, database_url=url)
    assert migrated.returncode == 0, migrated.stderr
