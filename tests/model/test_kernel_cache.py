"""A small package of kernels is edited as an upgrade would edit it, and imported again."""

import importlib
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "import numpy as np\nSCALE = 2\nSHIFT = 0\nTABLE = np.zeros(1999)\nIDLE = 0\n",
    "records.py": "from typing import NamedTuple\nclass Pair(NamedTuple):\n a: int\n b: int\n",
    "helpers.py": """
from app.model.compiled import inlined
from toy.constants import SCALE

@inlined
def outer(x):
    return inner(x)

@inlined
def inner(x, extra=0):
    return SCALE * x + extra

@inlined
def unused(x):
    return x + 7
""",
    "main.py": """
from app.model.compiled import kernel
from toy import constants
from toy.helpers import outer

@kernel
def run(pair):
    return outer(pair.a) + constants.SHIFT + constants.TABLE[1000]
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    assert start() == (6, "compiled")
    return tmp_path / "toy"


def start():
    """The kernel's answer in a fresh import, and where its code came from."""
    try:
        run = importlib.import_module("toy.main").run
        answer = run(importlib.import_module("toy.records").Pair(a=3, b=50))
        return answer, "loaded" if run.stats.cache_hits else "compiled"
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "answer"),
    [
        ("helpers.py", "SCALE * x", "SCALE + x", 5),
        ("helpers.py", "extra=0", "extra=4", 10),
        ("constants.py", "SCALE = 2", "SCALE = 3", 9),
        ("constants.py", "SHIFT = 0", "SHIFT = 1", 7),
        ("constants.py", "IDLE = 0", "TABLE[1000] = 2", 8),
        ("records.py", "a: int\n b: int", "b: int\n a: int", 6),
    ],
)
def test_a_change_in_another_module_is_compiled_in(toy, file, old, new, answer):
    edit(toy / file, old, new)
    assert start() == (answer, "compiled")
    assert start() == (answer, "loaded")
    assert len(list(toy.rglob("*.kernel"))) == 1


def test_a_change_that_the_kernel_does_not_take_in_costs_no_compilation(toy):
    edit(toy / "constants.py", "IDLE = 0", "IDLE = 1")
    edit(toy / "helpers.py", "x + 7", "x + 8")
    edit(toy / "main.py", "@kernel", "# A comment moves the lines.\n@kernel")
    assert start() == (6, "loaded")


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-100], lambda data: data[:999] + b"????" + data[1003:]],
    ids=["emptied", "cut short", "overwritten"],
)
def test_a_damaged_cache_is_rebuilt(toy, damage):
    (path,) = toy.rglob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    assert start() == (6, "compiled")
    assert start() == (6, "loaded")


def test_a_cache_that_cannot_be_written_does_not_stop_the_kernel(toy):
    (path,) = toy.rglob("*.kernel")
    path.unlink()
    path.mkdir()
    assert start() == (6, "compiled")
    assert list(path.parent.iterdir()) == [path]
