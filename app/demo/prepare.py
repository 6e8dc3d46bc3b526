"""Fills a scratch database as if the service had been running for a fortnight.

Each demo trains, takes a week of events live, and does both again: that leaves two versions to
compare, and live figures that each have their own date.
"""

from itertools import groupby
from pathlib import Path

import numpy as np

from app.demo.films import invent_films
from app.demo.products import invent_products
from app.demo.shoppers import VALUES, Shoppers
from app.demo.simulation import Progress, Simulation
from app.demo.viewers import BEST, WORST, invent_ratings
from app.domain.events import Event
from app.domain.experiments import Variant
from app.domain.impressions import Impression
from app.domain.items import ItemChange
from app.domain.values import DAY_US, SECOND_US
from app.service import catalogue
from app.service.admin import event_types, experiments
from app.service.events.impressions import record_impressions
from app.service.lists import recommend
from app.service.lists.options import ListOptions
from app.settings import Settings

EXPERIMENT = "home-page"

_SEED = 1
_WEEK_US = 7 * DAY_US
_RATINGS_EVERY_US = DAY_US // 4
_VISITS_EVERY_US, _VISITS = DAY_US // 12, 6
_SHOP_HISTORY_US = 5 * _WEEK_US
_VARIANTS = [Variant("trending", 0.5, {"personal": False}), Variant("personal", 0.5, {})]
_HOME_PAGE = ListOptions(k=6, experiment=EXPERIMENT)
_PRODUCT_PAGE = ListOptions(k=4)


def demo_settings(settings: Settings, folder: Path) -> Settings:
    """The user's keys still hold. Their database, and what suits their own log, do not."""
    return settings.scratch(
        folder,
        factors=8,
        step=DAY_US / SECOND_US,
        rating_min=WORST,
        rating_max=BEST,
        retrain_interval=0,
        log_level="warning",
    )


def prepare_films(settings: Settings, end_us: int, progress: Progress) -> None:
    progress("inventing films and users", 0)
    random, live_us = np.random.default_rng(_SEED), end_us - 2 * _WEEK_US
    films = invent_films(random)
    events = invent_ratings(films, end_us, random)

    with Simulation(settings, live_us, progress) as site:
        catalogue.save(
            site.service,
            [ItemChange(f.item_id, {"title": f.title, "categories": f.genres}) for f in films],
        )
        progress("storing ratings", 0)
        site.record([event for event in events if _time_us(event) < live_us])
        for start_us in (live_us, live_us + _WEEK_US):
            site.train()
            week = (e for e in events if start_us <= _time_us(e) < start_us + _WEEK_US)
            for n, batch in groupby(week, lambda e: (_time_us(e) - live_us) // _RATINGS_EVERY_US):
                # Dated by their arrival, since list quality is sampled only on fresh events.
                arrival_us = live_us + (n + 1) * _RATINGS_EVERY_US
                site.record([event._replace(time_us=arrival_us) for event in batch])
                progress("taking live ratings", (arrival_us - start_us) / _WEEK_US)


def prepare_shop(settings: Settings, end_us: int, progress: Progress) -> None:
    """In the live weeks the home page shows the service's own lists, and shoppers respond."""
    progress("inventing products and shoppers", 0)
    random, live_us = np.random.default_rng(_SEED), end_us - 2 * _WEEK_US
    products = invent_products(end_us, random)
    shoppers = Shoppers(products, end_us, random)
    history = [
        event
        for at_us in range(live_us - _SHOP_HISTORY_US, live_us, _VISITS_EVERY_US)
        for user_id in shoppers.arrivals(_VISITS)
        for event in shoppers.visit(user_id, at_us)
    ]

    with Simulation(settings, live_us, progress) as site:
        catalogue.save(site.service, [product.listing() for product in products])
        for name, value in VALUES.items():
            event_types.set_value(site.service, name, value)
        progress("storing events", 0)
        site.record(history)
        experiments.put(site.service, EXPERIMENT, _VARIANTS)
        for start_us in (live_us, live_us + _WEEK_US):
            site.train()
            for at_us in range(start_us, start_us + _WEEK_US, _VISITS_EVERY_US):
                site.now_us = at_us
                _receive_shoppers(site, shoppers)
                progress("showing lists to shoppers", (at_us - start_us) / _WEEK_US)


def _receive_shoppers(site: Simulation, shoppers: Shoppers) -> None:
    """Each sees a list on the home page, and similar products beside the first that they view."""
    impressions, events = [], []
    for user_id in shoppers.arrivals(_VISITS):
        home = recommend.for_user(site.service, user_id, _HOME_PAGE)
        shown = [entry["item_id"] for entry in home["items"]]
        visit = shoppers.visit(user_id, site.now_us, shown)
        view = next(event for event in visit if event.type == "view")
        similar = recommend.similar(site.service, view.item_id, _PRODUCT_PAGE)
        beside = [entry["item_id"] for entry in similar["items"]]
        impressions += [
            Impression(user_id, shown, site.now_us, home["list_id"], "home"),
            Impression(user_id, beside, view.time_us, similar["list_id"], "product"),
        ]
        events += visit
    record_impressions(site.service, [each for each in impressions if each.item_ids], site.now_us)
    site.record(events)


def _time_us(event: Event) -> int:
    assert event.time_us is not None
    return event.time_us
