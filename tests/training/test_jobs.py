import pytest

from app.domain.values import SECOND_US
from app.service.admin import jobs
from app.training import trainer
from app.training.lease import LEASE_US, MAX_ATTEMPTS, claim
from app.training.schedule import schedule
from tests.logs import DAY, START, event, two_camps

STARTED_US = (START + 50 * DAY) * SECOND_US


class Clock:
    now_us = STARTED_US

    def __call__(self):
        return self.now_us


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def api(start, database_url, clock):
    return start(database_url, clock=clock, retrain_interval=3600)


def runs_by_itself(api):
    schedule(api.service, STARTED_US)
    lease = claim(api.service)
    return lease is not None and trainer.run_job(api.service, lease).scheduled


def test_runs_come_with_growth_or_with_the_interval_but_only_with_new_events(api, clock):
    assert not runs_by_itself(api)
    api.tell(two_camps(10))
    assert runs_by_itself(api)
    clock.now_us += 7200 * SECOND_US
    assert not runs_by_itself(api)
    api.rate("ann", "a")
    assert runs_by_itself(api)
    clock.now_us += 60 * SECOND_US
    api.rate("ann", "b")
    assert not runs_by_itself(api)
    api.tell(event("bo", n) for n in range(40))
    assert runs_by_itself(api)


def test_an_interval_of_zero_means_only_on_request(start, sqlite_url):
    api = start(sqlite_url, retrain_interval=0)
    api.tell(two_camps())
    assert not runs_by_itself(api)


def test_a_rollback_holds_the_schedule_until_a_retrain_is_asked_for(api, clock):
    api.tell(two_camps(10))
    api.retrain()
    api.retrain()
    api.rate("ann", "a")
    clock.now_us += 7200 * SECOND_US
    schedule(api.service, STARTED_US)
    under_way = claim(api.service)
    api.call("POST", "/v1/admin/models/1/activate")
    assert trainer.run_job(api.service, under_way).status == "skipped"
    for is_held in (True, False):
        api.rate("ann", "a")
        clock.now_us += 7200 * SECOND_US
        assert runs_by_itself(api) != is_held
        api.retrain()


def test_a_silent_trainers_job_is_taken_over_and_it_cannot_publish(api, clock):
    api.tell(two_camps(10))
    jobs.request(api.service, fresh=False)
    silent = claim(api.service)
    jobs.request(api.service, fresh=False)
    assert claim(api.service) is None
    clock.now_us += LEASE_US + 1
    successor = claim(api.service)
    assert successor.job.id == silent.job.id
    assert trainer.run_job(api.service, silent) is None
    assert api.read("admin", "models")["models"] == []
    assert trainer.run_job(api.service, successor).model_version == 1


def test_a_job_that_kills_every_trainer_fails_in_the_end(api, clock):
    job = jobs.request(api.service, fresh=False)
    for _ in range(MAX_ATTEMPTS):
        assert claim(api.service)
        clock.now_us += LEASE_US + 1
    assert claim(api.service) is None
    assert api.read("admin", "jobs", job.id)["status"] == "failed"
