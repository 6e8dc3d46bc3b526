"""A small package of kernels starts cold and then warm, in processes of its own."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.processes

KERNELS = """
import pathlib, time
from app.model.compiled import inlined, kernel

@inlined
def helper(x):
    return x + 1

@kernel
def early(x):
    return helper(x)

@kernel
def late(x):
    return 2 * x

def job():
    late(1)
    pathlib.Path("done").touch()
    time.sleep(600)  # the start must not wait for it
"""
START = """
import os, time, psutil, toy
from app.model import first_start

first_start.cores = lambda: 2
shares = []
with first_start.first_start(shares.append, ahead=[toy.job]):
    toy.early(1)
    while not os.path.exists("done"):
        time.sleep(0.05)
    others = len(psutil.Process().children())
    answer = toy.late(21)
print(answer, shares, len(toy.late.stats.cache_hits), others, psutil.Process().children())
"""


def test_only_a_first_start_reports_and_has_another_process_compile(tmp_path):
    (tmp_path / "toy.py").write_text(KERNELS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}

    def start():
        command = [sys.executable, "-c", START]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True, timeout=300)

    assert start() == "42 [0.0] 1 1 []\n"
    assert start() == "42 [] 1 0 []\n"
