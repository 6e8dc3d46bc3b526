"""What the server gives the dashboard: its files, and the meaning of the factors."""

import numpy as np
import pytest

from app.api.routes import dashboard


def test_the_files_need_no_key_and_carry_a_strict_policy(start, sqlite_url):
    api = start(sqlite_url, admin_key="secret")
    for url, media_type in [
        ("/", "text/html"),
        ("/dashboard/pages/users/user.js", "text/javascript"),
        ("/dashboard/uplot.js", "text/javascript"),
        ("/dashboard/styles/theme.css", "text/css"),
    ]:
        response = api.get(url)
        assert response.headers["content-type"].startswith(media_type), url
        policy = response.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
    for name in ["", "pages", "nothing.js", "..%2Fsettings.py", "%2e%2e/settings.py", "%00"]:
        assert api.get(f"/dashboard/{name}").status_code == 404, name


def test_a_changed_chart_library_is_not_served(start, sqlite_url, tmp_path, monkeypatch):
    api = start(sqlite_url)
    for name in ("uplot.js", "uplot.css"):
        genuine = api.get(f"/dashboard/{name}").raise_for_status().content
        (tmp_path / name).write_bytes(genuine + b" ")
        monkeypatch.setitem(dashboard._FILES, name, tmp_path / name)
        assert api.get(f"/dashboard/{name}").status_code == 503


def test_loadings_times_taste_give_a_users_liking_for_a_category(start, sqlite_url):
    api = start(sqlite_url)
    for source in ("ratings", "events"):
        nothing = {"model_version": 0, "source": source, "factors": [], "categories": []}
        assert api.read("admin", "factors", source=source) == nothing
    assert api.read("admin", "stats")["rating_scale"] is None

    colours = {f"{colour}-{n}": colour for colour in ("red", "blue") for n in range(10)}
    items = [{"item_id": item, "categories": [colour]} for item, colour in colours.items()]
    api.call("POST", "/v1/items/batch", {"items": items})
    random = np.random.default_rng(0)
    api.tell(
        {
            "user_id": f"{loved}-fan-{n}",
            "item_id": item,
            "rating": (80 if colour == loved else 20) + int(random.integers(-10, 11)),
            "timestamp": int(random.integers(1e9, 1.001e9)),
        }
        for loved in ("red", "blue")
        for n in range(30)
        for item, colour in colours.items()
    )
    api.retrain()
    assert api.read("admin", "stats")["rating_scale"] == {"low": 10, "high": 90}

    meaning = api.read("admin", "factors")
    taste = api.read("users", "red-fan-0")["mean"][: len(meaning["factors"])]
    liking = {each["name"]: np.dot(each["loadings"], taste) for each in meaning["categories"]}
    assert liking == pytest.approx({"red": 30, "blue": -30}, abs=6)

    main = int(np.argmax([factor["spread"] for factor in meaning["factors"]]))
    loved_end, other_end = ("high", "low") if taste[main] > 0 else ("low", "high")
    assert {colours[item["item_id"]] for item in meaning["factors"][main][loved_end]} == {"red"}
    assert {colours[item["item_id"]] for item in meaning["factors"][main][other_end]} == {"blue"}
