import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from app.cli import cli
from app.domain.errors import DriftrecError
from app.settings import Settings
from tests.logs import two_camps
from tests.servers import run


@pytest.fixture
def driftrec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, two_camps())))
    return lambda *arguments: CliRunner().invoke(cli, arguments, catch_exceptions=False).stdout


def test_import_retrain_and_export(driftrec, database_url, tmp_path, monkeypatch):
    monkeypatch.setenv("DRIFTREC_DATABASE_URL", database_url.replace("postgresql:", "postgres:"))
    assert "now at format" in driftrec("migrate")
    assert "already" in driftrec("migrate")
    assert "Skipped: there are no events" in driftrec("retrain")
    assert "none stored" in driftrec("import", "log.jsonl", "--dry-run")
    assert "840 recorded" in driftrec("import", "log.jsonl")
    assert "Published model 1" in driftrec("retrain")
    for name in ("out.csv", "out.jsonl.gz"):
        driftrec("export", name)
        assert "840 duplicate" in driftrec("import", name)
    assert driftrec("export") == (tmp_path / "out.csv").read_text()


def test_an_option_settles_what_is_ambiguous(driftrec, tmp_path):
    (tmp_path / "a.csv").write_text("user,item,date\nann,x,03/04/2024\n")
    with pytest.raises(DriftrecError, match="--date-order"):
        driftrec("import", "a.csv")
    driftrec("import", "a.csv", "--date-order", "dmy")
    assert "2024-04-03" in driftrec("export")


def test_evaluate_prints_a_table_or_json_and_touches_no_database(driftrec, tmp_path):
    systems = json.loads(driftrec("evaluate", "log.jsonl", "--json"))["systems"]
    assert list(systems) == ["driftrec", "time_off", "mean", "popular", "trending"]
    assert systems["driftrec"]["rmse"] < 0.5 * systems["mean"]["rmse"]
    assert systems["driftrec"]["ndcg"] > systems["popular"]["ndcg"]
    assert f"{systems['driftrec']['rmse']:.4f}" in driftrec(
        "evaluate", "log.jsonl", "--no-baselines"
    )
    assert [file.name for file in tmp_path.iterdir()] == ["log.jsonl"]


def test_evaluate_can_start_from_an_empty_model(driftrec):
    report = json.loads(driftrec("evaluate", "log.jsonl", "--json", "--retrain-every", "300"))
    assert (report["history_events"], report["replayed_events"]) == (0, 840)
    assert report["systems"]["driftrec"]["rmse"] < report["systems"]["mean"]["rmse"]


def test_settings_come_from_a_dot_env_file_and_bad_ones_are_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".env").write_text("DRIFTREC_FACTORS=9\nDRIFTREC_API_KEY=\nOTHER=1\n")
    assert (Settings.load().factors, Settings.load().has_keys) == (9, False)
    monkeypatch.setenv("DRIFTREC_STEP", "a day")
    with pytest.raises(DriftrecError, match=r"^DRIFTREC_STEP: .*number"):
        Settings.load()


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "set DRIFTREC_API_KEY"),
        (["migrate"], {"database_url": "mysql://me:hunter2@127.0.0.1/x"}, "DRIFTREC_DATABASE_URL"),
        (["migrate"], {"database_url": "sqlite:///no/such/folder.db"}, "unable to open"),
    ],
)
def test_a_failure_is_one_clear_line(tmp_path, arguments, settings, cause):
    result = run(*arguments, cwd=tmp_path, **settings)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, cause in line, "hunter2" in line) == (1, True, False)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "app", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"fastapi", "sqlalchemy", "scipy", "numba", "numpy"}


def test_export_items_imports_back(driftrec, tmp_path):
    (tmp_path / "items.csv").write_text("id,title,price\na,Lamp,4.5\n")
    driftrec("import-items", "items.csv")
    assert json.loads(driftrec("export-items", "--format", "jsonl"))["metadata"] == {"price": 4.5}
    driftrec("export-items", "out.csv.gz")
    assert "1 unchanged" in driftrec("import-items", "out.csv.gz")


def test_evaluate_holds_out_a_share_of_a_log_without_times(driftrec, tmp_path):
    titles = (f"{item},Film\n" for item in {event["item_id"] for event in two_camps()})
    (tmp_path / "items.csv").write_text("id,title\n" + "".join(titles))
    arguments = "evaluate", "log.jsonl", "--time-column", "none"
    report = json.loads(driftrec(*arguments, "--json", "--discovery", "--items", "items.csv"))
    assert report["replayed_events"] == pytest.approx(0.2 * 840, rel=0.2)
    assert list(report["systems"]) == ["driftrec", "mean", "popular"]
    assert report["systems"]["driftrec"]["rmse"] < report["systems"]["mean"]["rmse"]
    with pytest.raises(DriftrecError, match=r"--type: .*'buy', 'like'"):
        driftrec(*arguments, "--type", "buy", "--type", "like")
    for wrong in ("buy", "=1", "buy=much", "buy=nan"):
        with pytest.raises(DriftrecError, match="is not a type and a number"):
            driftrec(*arguments, "--value", wrong)
