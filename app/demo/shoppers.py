"""The demo shop's customers, and what they do on a visit."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.demo.products import DEPARTMENTS, Product
from app.domain.events import Event
from app.domain.values import DAY_US, SECOND_US
from app.model.arrays import Floats

REGULAR, OLD_HOBBY, NEW_HOBBY = "new-gardener", "Camping", "Garden"
"""One shopper's change of hobby is scripted. The others keep their interests."""
VALUES = {"view": 0.1, "cart": 0.3, "purchase": 1.0, "return": -1.0}

# All invented, and livelier than a real shop, so that a few thousand visits show something.
_SHOPPERS = 900
_REGULAR_SHARE = 0.004
_TURN_DAYS_AGO, _TURN_DAYS = 24, 5
_CLICK, _CART, _CHECKOUT, _COMPANION, _REFILL, _RETURN = 0.3, 0.25, 0.7, 0.5, 0.3, 0.04
_DEAR_PRICE = 100
"""A product at this price goes into a cart half as often as a cheap one."""
_STEP_US = 15 * SECOND_US


class Shoppers:
    def __init__(self, products: list[Product], end_us: int, random: np.random.Generator) -> None:
        self._products, self._end_us, self._random = products, end_us, random
        self._by_id = {product.item_id: product for product in products}
        self._by_title = {product.title: product for product in products}
        self._department = np.array([DEPARTMENTS.index(each.department) for each in products])
        self._published_us = np.array([product.published_us for product in products])
        self._fame = random.lognormal(0, 0.6, len(products))

        self._ids = [REGULAR, *(f"shopper-{n:03}" for n in range(1, _SHOPPERS))]
        interests = random.dirichlet(np.full(len(DEPARTMENTS), 0.15), _SHOPPERS)
        self._interests = dict(zip(self._ids, interests, strict=True))
        keenness = random.lognormal(0, 0.7, _SHOPPERS - 1)
        self._shares = np.append(_REGULAR_SHARE, (1 - _REGULAR_SHARE) * keenness / keenness.sum())
        self._bought: dict[str, list[Product]] = {user_id: [] for user_id in self._ids}
        self._regretted: dict[str, Product] = {}

    def arrivals(self, expected: float) -> list[str]:
        """Who comes, of about so many."""
        count = self._random.poisson(expected)
        chosen = self._random.choice(_SHOPPERS, count, replace=False, p=self._shares)
        return [self._ids[n] for n in chosen]

    def visit(self, user_id: str, at_us: int, shown: Sequence[str] = ()) -> list[Event]:
        """One visit's events, in order of time. `shown` is the list on the home page."""
        actions = enumerate(self._actions(user_id, at_us, shown), start=1)
        return [
            Event(user_id, product.item_id, time_us=at_us + n * _STEP_US, type=kind)
            for n, (kind, product) in actions
        ]

    def _actions(
        self, user_id: str, at_us: int, shown: Sequence[str]
    ) -> Iterator[tuple[str, Product]]:
        if regretted := self._regretted.pop(user_id, None):
            self._bought[user_id].remove(regretted)
            yield "return", regretted
        bought = self._bought[user_id]
        basket = [each for each in bought[-2:] if each.is_consumable and self._does(_REFILL)]
        for product in self._viewed(self._interest(user_id, at_us), at_us, shown):
            yield "view", product
            if product not in bought and self._does(_CART / (1 + product.price / _DEAR_PRICE)):
                basket.append(product)
                companion = self._by_title[product.companion]
                is_wanted = companion.published_us <= at_us and companion not in bought
                if is_wanted and self._does(_COMPANION):
                    yield "view", companion
                    basket.append(companion)
        basket = list(dict.fromkeys(basket))
        yield from (("cart", product) for product in basket)
        if basket and self._does(_CHECKOUT):
            bought += basket
            yield from (("purchase", product) for product in basket)
            if not basket[0].is_consumable and self._does(_RETURN * len(basket)):
                self._regretted[user_id] = basket[0]

    def _viewed(self, interest: Floats, at_us: int, shown: Sequence[str]) -> list[Product]:
        """Some of the list, the higher the likelier, and then a few from one department."""
        listed = [self._by_id[item_id] for item_id in shown]
        clicked = [
            product
            for place, product in enumerate(listed)
            if self._does(_CLICK * interest[DEPARTMENTS.index(product.department)] * 0.8**place)
        ]
        department = self._random.choice(len(DEPARTMENTS), p=interest)
        odds = self._fame * (self._department == department) * (self._published_us <= at_us)
        count = 1 + self._random.binomial(3, 0.3)
        found = self._random.choice(len(odds), count, replace=False, p=odds / odds.sum())
        return list(dict.fromkeys([*clicked, *(self._products[n] for n in found)]))

    def _interest(self, user_id: str, at_us: int) -> Floats:
        """(departments,) The shares of the shopper's attention."""
        if user_id != REGULAR:
            return np.asarray(self._interests[user_id])
        days_since_turn = (at_us - self._end_us) / DAY_US + _TURN_DAYS_AGO
        turned = (1 + np.tanh(days_since_turn / _TURN_DAYS)) / 2
        interest = np.zeros(len(DEPARTMENTS))
        interest[[DEPARTMENTS.index(OLD_HOBBY), DEPARTMENTS.index(NEW_HOBBY)]] = 1 - turned, turned
        return interest

    def _does(self, probability: float) -> bool:
        return bool(self._random.random() < probability)
