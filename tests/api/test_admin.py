import re

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.service.admin import stats
from tests.logs import DAY, START, event


def test_requests_share_the_job_that_waits(api):
    first, second = (api.post(f"/v1/admin/retrain?fresh={fresh}") for fresh in ("false", "true"))
    assert (first.status_code, first.json()["status"]) == (202, "queued")
    assert second.json() == first.json() | {"fresh": True}
    assert api.call("GET", first.headers["Location"]) == second.json()
    assert api.read("admin", "jobs")["jobs"] == [second.json()]
    assert api.get("/v1/admin/jobs/2").status_code == 404


def test_a_model_shows_what_it_has_learned(trained):
    model = trained.read("admin", "models", 1)
    assert np.shape(model["ratings"]["transition"]) == (12, 12)
    assert model["validation"]["rmse"] < 0.5 * model["validation"]["baseline_rmse"]
    assert model["objective"] == trained.read("admin", "jobs", 1)["objective"]
    assert model["objective"][0] < model["objective"][model["validation_iterations"] - 1]
    assert (model["users"], model["items"], model["active"]) == (60, 30, True)


def test_a_rollback_serves_the_old_model_with_every_event_since(trained):
    trained.tell(event("ann", f"r{n}", 5, START + 40 * DAY) for n in range(5))
    trained.rate("bo", "brand new", 5, START + 40 * DAY)
    before = trained.read("users", "ann", "recommendations", k=30)
    trained.retrain()
    assert trained.read("users", "ann", "recommendations", k=30)["items"] != before["items"]
    assert trained.call("POST", "/v1/admin/models/1/activate")["active"]
    after = trained.read("users", "ann", "recommendations", k=30)
    assert after["items"] == [pytest.approx(entry, abs=0.05) for entry in before["items"]]
    assert trained.read("admin", "models")["schedule_held"]
    assert trained.post("/v1/admin/models/7/activate").status_code == 404
    assert trained.retrain()["model_version"] == 3
    assert not trained.read("admin", "models")["schedule_held"]


def test_the_live_error_is_that_of_the_predictions_just_before(trained):
    errors, covered = [], []
    for n, rating in enumerate([5, 4, 1]):
        at = START + (40 + n) * DAY
        predicted = trained.predict("red0", f"r{n}", at)
        errors.append(predicted["rating"] - rating)
        covered.append(abs(errors[-1]) <= 1.645 * predicted["sd"])
        for _ in range(2):  # a duplicate is not counted
            trained.rate("red0", f"r{n}", rating, at)
    serving = trained.read("admin", "stats")["live_error"]
    assert serving["ratings"] == 3
    assert serving["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-3)
    assert 0 < serving["coverage_90"] == np.mean(covered) < 1
    activity = trained.read("admin", "activity")
    assert sum(day["events"] for day in activity["days"]) == 843
    assert sum(hour["ratings"] for hour in activity["hours"]) == 3


def test_metrics_tell_of_the_log_the_model_and_the_routes(trained):
    families = text_string_to_metric_families(trained.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    values = {sample.name: sample.value for sample in samples}
    assert (values["driftrec_events"], values["driftrec_model_version"]) == (840, 1)
    assert 0 <= values["driftrec_model_age_seconds"] < 60
    assert "/v1/ratings/batch" in {sample.labels.get("route") for sample in samples}


def test_an_internal_error_names_its_request_and_nothing_else(local, monkeypatch, caplog):
    monkeypatch.setattr(stats, "stats", lambda service: 1 / 0)
    response = local.get("/v1/admin/stats", headers={"X-Request-ID": "trace-1"})
    assert (response.status_code, response.headers["X-Request-ID"]) == (500, "trace-1")
    assert "trace-1" in response.json()["detail"]
    assert "division" in caplog.text
    assert "division" not in response.text


def test_the_openapi_page_loads_from_here_and_its_examples_work(local):
    for address in re.findall(r"""(?:src=|href=|url: )["'](.*?)["']""", local.get("/docs").text):
        assert local.get(f"/{address}").status_code == 200
    schema = local.call("GET", "/openapi.json")
    local.rate("visitor-81", "m17")
    for url, methods in schema["paths"].items():
        for method, operation in methods.items():
            assert operation["description"]
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                name = body["schema"]["$ref"].rpartition("/")[2]
                (example,) = schema["components"]["schemas"][name]["examples"]
                names = {"user_id": "ann", "item_id": "m17", "name": "home", "type": "buy"}
                local.call(method, url.format(**names), example)
