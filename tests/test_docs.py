import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from docs.generate import pages
from tests.conftest import unavailable
from tests.logs import two_camps
from tests.servers import environment, serving

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()


def test_the_generated_pages_are_current():
    for file, text in pages().items():
        assert file.read_text() == text, "run `make docs`"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    docs = sorted((ROOT / "docs").glob("*.md"))
    for page in (ROOT / "README.md", *docs):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert [page.name for page in docs if f"(docs/{page.name})" not in README] == []


def test_the_architecture_page_has_the_layers_of_the_import_contract():
    contract = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    layers = [row.replace("`", "").replace(", ", " | ") for row in rows]
    assert layers == contract["contracts"][0]["layers"]


def readme_commands(start):
    blocks = re.findall(r"```sh\n(.*?)```", README, re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith(start)]


def shell(line, cwd):
    env = environment() | {"NO_PROXY": "*"}
    line = line.replace(".venv/bin/driftrec", f"'{sys.executable}' -m app")
    return subprocess.run(
        line, shell=True, cwd=cwd, env=env, check=True, capture_output=True
    ).stdout


@pytest.mark.processes
def test_the_readmes_examples_run(tmp_path):
    if not shutil.which("curl"):
        unavailable("the README's examples need curl")
    rows = [",".join(map(str, event.values())) for event in two_camps()]
    (tmp_path / "ratings.csv").write_text("\n".join(["user,item,rating,time", *rows]))
    (tmp_path / "items.csv").write_text("item,title\nr1,Red One\n")
    *steps, last = readme_commands(".venv/bin/driftrec")
    assert last.split("#")[0].split() == [".venv/bin/driftrec", "serve"]
    for line in steps:
        shell(line, tmp_path)
    with serving(cwd=tmp_path) as server:
        requests = [r.replace(":8000", f":{server.port}") for r in readme_commands("curl")]
        recorded, listed, predicted = (json.loads(shell(line, tmp_path)) for line in requests)
    assert recorded["status"] == "recorded"
    assert (listed["model_version"], listed["cold_start"], len(listed["items"])) == (1, False, 3)
    assert predicted["predictions"][0]["sd"] > 0
