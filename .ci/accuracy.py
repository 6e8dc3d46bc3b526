"""Fails if accuracy on the three real logs falls back, or `evaluate` disagrees with the service."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
AGREEMENT = 0.002
COVERAGE = (0.88, 0.93)
# The file, the highest RMSE and the lowest nDCG@10: a little short of docs/accuracy.md.
LOGS = {
    "ml-latest-small": ("ratings.csv", 0.780, 0.076),
    "movietweetings": ("ratings.dat", 1.565, 0.124),
    "online-retail": ("purchases.csv.gz", None, 0.295),
}


def output(*command: object) -> dict:
    return json.loads(subprocess.check_output([sys.executable, *map(str, command)]))


def faults(name: str) -> list[str]:
    file, highest_rmse, lowest_ndcg = LOGS[name]
    served = output(SHARED / "acceptance" / "replay.py", name)
    report = output(
        "-m", "app", "evaluate", SHARED / "data" / name / file, "--json", "--no-baselines"
    )
    evaluated = report["systems"]["driftrec"]
    print(name, "served:", served, "evaluated:", evaluated, flush=True)
    checks = {f"nDCG is at least {lowest_ndcg}": served["ndcg"] >= lowest_ndcg}
    if highest_rmse is not None:
        checks[f"RMSE is at most {highest_rmse}"] = served["rmse"] <= highest_rmse
        checks[f"coverage is within {COVERAGE}"] = (
            COVERAGE[0] <= served["coverage_90"] <= COVERAGE[1]
        )
    for figure, value in served.items():
        checks[f"evaluate agrees on {figure}"] = abs(evaluated[figure] - value) <= AGREEMENT
    return [f"{name}: not true: {claim}" for claim, holds in checks.items() if not holds]


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        found = [fault for each in pool.map(faults, LOGS) for fault in each]
    sys.exit("\n".join(found) or None)
