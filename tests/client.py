"""The application as its users see it, with short names for what tests do all the time."""

from urllib.parse import quote

from fastapi.testclient import TestClient

from app.api.application import create_app
from app.domain.values import system_clock
from app.service.admin import jobs
from app.settings import Settings
from app.training import trainer


def settings_for(url, **changes):
    return Settings(_env_file=None, **{"database_url": url, "retrain_interval": 0, **changes})


def path(*parts):
    return "/v1/" + "/".join(quote(str(part), safe="") for part in parts)


class Client(TestClient):
    @classmethod
    def of(cls, url, clock=system_clock, **changes):
        return cls(create_app(settings_for(url, **changes), clock), base_url="http://localhost")

    @property
    def service(self):
        return self.app.state.runtime.service

    def call(self, method, url, body=None, **params):
        response = self.request(method, url, json=body, params=params or None)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def read(self, *parts, **params):
        return self.call("GET", path(*parts), **params)

    def rate(self, user_id, item_id, rating=None, timestamp=None, **more):
        event = {"user_id": user_id, "item_id": item_id, "rating": rating, "timestamp": timestamp}
        return self.call("POST", "/v1/ratings", event | more)

    def tell(self, events):
        return self.call("POST", "/v1/ratings/batch", {"ratings": list(events)})

    def show(self, *impressions):
        return self.call("POST", "/v1/impressions", {"impressions": impressions})

    def count_rows(self, table):
        with self.service.database.engine.connect() as connection:
            return connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()

    def list_for(self, user_id, **params):
        return ids(self.read("users", user_id, "recommendations", **params))

    def predict(self, user_id, item_id, at=None):
        body = {"pairs": [{"user_id": user_id, "item_id": item_id}], "at": at}
        return self.call("POST", "/v1/predictions", body)["predictions"][0]

    def retrain(self, fresh=False):
        """In this thread, as `driftrec retrain` does."""
        return jobs.report(self.service, trainer.retrain(self.service, fresh=fresh))


def ids(answer):
    return [entry["item_id"] for entry in answer["items"]]
