"""The code of the tutorial, the recipes and the client's page, run as it stands there."""

import code
import re
import subprocess
import sys
from contextlib import chdir, closing
from pathlib import Path

import pytest

from driftrec_client import Client
from tests.servers import environment, serving

pytestmark = pytest.mark.processes

DOCS = Path(__file__).parents[2] / "docs"
COMMAND = ".venv/bin/driftrec"


class Prompt(code.InteractiveConsole):
    """Python's prompt, which is stricter than a file about blank lines."""

    def showtraceback(self, *_arguments, **_options):
        raise

    showsyntaxerror = showtraceback

    def paste(self, block):
        for line in [*block.splitlines(), ""]:
            is_unfinished = self.push(line)
        assert not is_unfinished


def follow(page, server):
    """Run a page's Python and its `driftrec` commands, and return the names that it defined."""
    prompt = Prompt()
    text = (DOCS / page).read_text().replace("http://127.0.0.1:8000", server.url)
    text = text.replace("timeout=1,", "timeout=240,")  # a first call may have to compile
    with chdir(server.log_path.parent), pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
            if language == "python":
                prompt.paste(block)
            elif block.startswith(COMMAND):
                command = block.replace(COMMAND, f"'{sys.executable}' -m app")
                subprocess.run(command, shell=True, env=environment(), check=True)
    return prompt.locals


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(cwd=tmp_path_factory.mktemp("shop")) as server:
        yield server


@pytest.fixture(scope="module")
def tutorial(server):
    names = follow("tutorial.md", server)
    names["client"].close()
    return names


@pytest.fixture(scope="module")
def catalogue(server, tutorial):
    with Client(server.url, trust_env=False) as client:
        return {item["item_id"]: item for item in client.list_items()}


def ids(entries):
    return [entry["item_id"] for entry in entries]


def dearest(item_ids, catalogue):
    return max(catalogue[each]["metadata"]["Price"] for each in item_ids)


def test_the_tutorial_leads_to_an_explained_list_and_a_decided_experiment(tutorial, catalogue):
    assert (len(catalogue), tutorial["report"]["recorded"]) == (100, 5400)
    entries = tutorial["affordable"]["items"]
    assert dearest(ids(entries), catalogue) < 50
    assert set(ids(entries)) < set(tutorial["skus"][tutorial["favourite"]["C001"]])
    had = {row.split(",")[2] for row in tutorial["activity"] if ",C001," in row}
    assert set() < {each for entry in entries for each in ids(entry["because"])} <= had
    assert set(ids(tutorial["for_newcomer"]["items"])) < set(tutorial["skus"]["Garden"])
    assert tutorial["outcomes"]["impressions"] == 600
    assert tutorial["results"]["personal"]["verdict"] == "better"


def test_the_recipes_give_their_lists(server, catalogue):
    names = follow("recipes.md", server)
    names["buffer"].close()
    with closing(names["client"]) as client:
        shown = {
            each["placement"]: each["impressions"] for each in client.get_outcomes()["placements"]
        }
        stocked = [client.get_item(sku) for sku in ("P010", "P011", "P012")]
    assert [item["available"] for item in stocked] == [False, True, False]
    assert stocked[1] == catalogue["P011"] | {"metadata": {"Price": 19.9, "Stock": 8}}
    mails = names["mails"]
    assert shown == {"home": 601, "best sellers": 1, "feed": 2, "mail": len(mails), "search": 1}
    assert len({*ids(names["for_you"]), *ids(names["best_sellers"])}) == 12
    for name in ("related", "bought_together"):
        assert catalogue[names[name]["items"][0]["item_id"]]["categories"] == ["Tea"]
    assert dearest(ids(names["add_ons"]["items"]), catalogue) < 20
    assert set(ids(names["again"]["items"])) == names["bought"] >= set(names["cart"])
    assert len({*ids(names["first_screen"]), *ids(names["second_screen"])}) == 40
    assert len(mails) > 600
    assert all(len(each) == 3 and dearest(each, catalogue) < 50 for each in mails.values())
    assert sorted(ids(names["reranked"]["items"])) == sorted(names["hits"])


def test_the_clients_page_runs(server, catalogue):
    names = follow("client.md", server)
    assert (len(names["titles"]), len(names["teapots"]), len(names["sent"])) == (5, 5, 1)
    assert ids(names["history"]) == ["P003"]
    sizes = [len(page["items"]) for page in names["pages"]]
    assert sizes == [40, 40, 17]  # less one seen, two hidden
