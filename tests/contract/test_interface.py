"""A program that was written against a release keeps working."""

import json

import pytest

from tests.contract.interface import RELEASES, breaks, current


@pytest.mark.parametrize("path", sorted(RELEASES.glob("*.json")), ids=lambda path: path.stem)
def test_no_released_name_has_gone_and_no_input_has_become_required(path):
    assert breaks(json.loads(path.read_text()), current()) == []


def test_breaks_are_found_and_additions_are_not_breaks():
    released, now = (json.loads((RELEASES / "0.1.0.json").read_text()) for _ in range(2))
    schemas = now["openapi"]["components"]["schemas"]
    del now["settings"]["factors"], now["commands"]["serve"]["--no-trainer"]
    del schemas["BatchRecorded"]["properties"]["replaced"]
    schemas["Pairs"]["required"].append("at")
    schemas["Pair"]["properties"] |= {"needed": {}, "optional": {}}
    schemas["Pair"]["required"].append("needed")
    now["commands"]["new"] = {"argument 1": True}
    assert breaks(released, now) == [
        "setting factors is gone",
        "driftrec serve --no-trainer is gone",
        "POST /v1/ratings/batch 200 replaced is gone",
        "POST /v1/predictions body at is now required",
        "POST /v1/predictions body pairs needed is now required",
    ]
