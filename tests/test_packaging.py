"""What the project declares about itself: its dependencies, its image and its compose file."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OWN = {"app", "benchmarks", "client", "docs", "driftrec_client", "migrations", "tests"}
# Of the benchmarks' peers, which need not be installed, those that differ from their module.
PACKAGE_OF = {"surprise": ["scikit-surprise"]}


def requirements(*extras):
    optional = (line for extra in extras for line in PROJECT["optional-dependencies"][extra])
    parsed = map(Requirement, (*PROJECT["dependencies"], *optional))
    return {canonicalize_name(each.name): each.specifier for each in parsed}


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        if path.name == "sasrec_worker.py":  # it has an environment of its own
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("folders", "extras"),
    [
        ("app migrations", "dask parquet plot"),
        ("tests benchmarks docs", "dask parquet plot test bench"),
    ],
)
def test_all_that_is_imported_is_declared(folders, extras):
    declared, packages = requirements(*extras.split()), packages_distributions() | PACKAGE_OF
    modules = {module for folder in folders.split() for module in imported(folder)}
    assert "numpy" in modules
    assert [
        module
        for module in modules - OWN - sys.stdlib_module_names
        if not declared.keys() & map(canonicalize_name, packages.get(module, [module]))
    ] == []


def test_the_image_pins_each_dependency_within_its_bounds():
    lines = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    pins = {canonicalize_name(name): version for name, version in (x.split("==") for x in lines)}
    for name, allowed in requirements("dask", "parquet").items():
        assert name in pins, f"{name}: run `make pins`"
        assert pins[name] in allowed, f"{name}: run `make pins`"


def test_the_image_installs_the_pins_and_runs_as_a_numbered_user():
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert "--constraint constraints.txt" in dockerfile
    assert "!constraints.txt" in (ROOT / ".dockerignore").read_text().split()
    assert re.fullmatch(r"[1-9]\d*:\d+", re.findall(r"^USER (.*)", dockerfile, re.MULTILINE)[-1])


def test_compose_gives_each_service_the_password_as_it_is_and_in_no_url():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    for name, service in services.items():
        given = {k: v for k, v in service["environment"].items() if "POSTGRES_PASSWORD" in v}
        assert list(given) == ["POSTGRES_PASSWORD" if name == "postgres" else "PGPASSWORD"]
        assert re.fullmatch(r"\$\{[^}]*\}", *given.values())


def test_the_client_needs_only_httpx_and_has_the_services_version():
    client = tomllib.loads((ROOT / "client/pyproject.toml").read_text())["project"]
    assert [Requirement(line).name for line in client["dependencies"]] == ["httpx"]
    modules = set(imported("client/driftrec_client"))
    assert modules - sys.stdlib_module_names == {"driftrec_client", "httpx"}
    assert client["version"] == PROJECT["version"]
