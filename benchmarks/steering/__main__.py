"""Tries three claims on the real service, and exits with 1 if one fails."""

import sys

from benchmarks.steering.boost import boost
from benchmarks.steering.claims import HEAD
from benchmarks.steering.explore import explore
from benchmarks.steering.questions import questions
from benchmarks.steering.town import Town, served


def main() -> None:
    town, holds = Town(users=1500, items=600, seed=0), True
    print(HEAD)
    with served(town) as service:
        for trial in (boost, explore, questions):
            for comparison in trial(service, town):
                print(comparison, flush=True)
                holds &= comparison.holds
    sys.exit(not holds)


if __name__ == "__main__":
    main()
