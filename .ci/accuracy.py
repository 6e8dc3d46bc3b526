"""Fails if accuracy on the three real logs falls back, or `evaluate` disagrees with the service.

The service is measured by a script in ../shared. Without that, only `evaluate` is checked.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from benchmarks.real_logs import EVENT_FILES, ROOT, find_logs

REPLAY = ROOT.parent / "shared" / "acceptance" / "replay.py"
AGREEMENT = 0.002
COVERAGE = (0.88, 0.93)
# The highest RMSE and the lowest nDCG@10: a little short of docs/accuracy.md.
LOGS = {
    "ml-latest-small": (0.778, 0.086),
    "movietweetings": (1.562, 0.131),
    "online-retail": (None, 0.295),
}


def output(*command: object) -> dict:
    return json.loads(subprocess.check_output([sys.executable, *map(str, command)]))


def faults(name: str) -> list[str]:
    highest_rmse, lowest_ndcg = LOGS[name]
    served = output(REPLAY, name) if REPLAY.exists() else {}
    file = find_logs() / name / EVENT_FILES[name]
    report = output("-m", "app", "evaluate", file, "--json", "--no-baselines")
    evaluated = report["systems"]["driftrec"]
    print(name, "served:", served or "not measured", "evaluated:", evaluated, flush=True)
    figures = served or evaluated
    checks = {f"nDCG is at least {lowest_ndcg}": figures["ndcg"] >= lowest_ndcg}
    if highest_rmse is not None:
        checks[f"RMSE is at most {highest_rmse}"] = figures["rmse"] <= highest_rmse
        checks[f"coverage is within {COVERAGE}"] = (
            COVERAGE[0] <= figures["coverage_90"] <= COVERAGE[1]
        )
    for figure, value in served.items():
        checks[f"evaluate agrees on {figure}"] = abs(evaluated[figure] - value) <= AGREEMENT
    return [f"{name}: not true: {claim}" for claim, holds in checks.items() if not holds]


if __name__ == "__main__":
    if not find_logs():
        sys.exit("the real logs are not here: `make data` downloads them")
    with ThreadPoolExecutor(2) as pool:
        found = [fault for each in pool.map(faults, LOGS) for fault in each]
    sys.exit("\n".join(found) or None)
