"""Given one item of a later basket, name five others: the routes beside a count of co-purchases."""

import argparse
import random
from collections import Counter, defaultdict
from pathlib import Path
from statistics import fmean

from app.domain.events import Event
from app.evaluation.compare import read_split
from app.evaluation.protocol import Split
from app.evaluation.served import Served, scratch_service
from app.files.options import ReadOptions
from app.service.lists import recommend
from app.service.lists.options import ListOptions
from app.settings import Settings

NAMED = 5


def precisions(data: Split) -> dict[str, float]:
    """Every system knows the history alone."""
    baskets = defaultdict(set)
    for event in data.history:
        baskets[event.user_id, event.time_us].add(event.item_id)
    pairs: dict[str, Counter[str]] = defaultdict(Counter)
    for basket in baskets.values():
        for item in basket:
            pairs[item].update(basket - {item})

    found, draw, options = defaultdict(list), random.Random(0), ListOptions(k=NAMED)
    with scratch_service(Settings.load()) as service:
        Served(service).train(data.history)
        for visit in data.visits:
            given, wanted = draw.choice(visit).item_id, {event.item_id for event in visit}
            if len(wanted) < 2 or given not in pairs:
                continue
            answers = {
                "/similar": recommend.similar(service, given, options),
                "/together": recommend.together(service, given, (), options),
                "the basket route": recommend.for_basket(
                    service, [Event("", given, None, None)], options
                ),
            }
            lists = {name: [e["item_id"] for e in each["items"]] for name, each in answers.items()}
            lists["counting"] = [item for item, _ in pairs[given].most_common(NAMED)]
            for name, items in lists.items():
                found[name].append(len(wanted.intersection(items)) / NAMED)
    return {name: fmean(each) for name, each in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.baskets", description=__doc__)
    parser.add_argument("file", type=Path, help="a log of purchases")
    log = read_split(parser.parse_args().file, ReadOptions(), Settings.load(), lambda *_: None)
    for system, precision in precisions(log).items():
        print(f"| {system} | {precision:.3f} |")
