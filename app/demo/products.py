"""The demo shop's catalogue. Each title is a style and a kind of product of its department."""

from itertools import product
from typing import NamedTuple

import numpy as np

from app.domain.items import ItemChange
from app.domain.values import DAY_US

# Styles; then kinds with their usual prices, in pairs that are bought together.
_RANGES = {
    "Camping": (
        "Alpine, Trail, Summit, Ultralight, Fjord",
        "Tent 180, Sleeping Bag 90, Stove 45, Gas Cartridge 7, Backpack 85, Head Torch 25",
    ),
    "Garden": (
        "Cottage, Orchard, Meadow, Allotment, Terrace",
        "Planter 30, Compost 9, Spade 35, Gloves 14, Watering Can 22, Seed Mix 4",
    ),
    "Coffee": (
        "Barista, Morning, Roastery, Milano, Highland",
        "Grinder 70, Beans 12, Dripper 24, Filter Papers 5, Espresso Maker 240, Milk Jug 15",
    ),
    "Baking": (
        "Farmhouse, Patisserie, Sunday, Artisan, Village",
        "Loaf Tin 14, Bread Flour 4, Stand Mixer 290, Mixing Bowl 18, Rolling Pin 16, Pie Dish 20",
    ),
    "Cycling": (
        "Gravel, Commuter, Sprint, Touring, Velo",
        "Helmet 65, Bike Lights 30, Pump 28, Inner Tube 6, Pannier 55, Rear Rack 40",
    ),
    "Painting": (
        "Studio, Atelier, Student, Gallery, Plein Air",
        "Easel 95, Canvas 11, Watercolours 32, Sketch Pad 8, Brush Set 21, Palette 13",
    ),
}
DEPARTMENTS = tuple(_RANGES)
_CONSUMABLE_PRICE = 12
"""Kinds that cost no more than this are used up and bought again."""
_LAUNCHES_DAYS_AGO = (12, 9, 6, 4, 2, 1, 0.5, 0.2, -3)
"""When the new products are published. The last is still to come."""
_FIRST_DAYS_AGO = 365
_SHARE_ON_SALE = 0.12


class Product(NamedTuple):
    item_id: str
    title: str
    department: str
    price: float
    is_on_sale: bool
    is_consumable: bool
    companion: str
    """The title of the product that goes with it."""
    published_us: int

    def listing(self) -> ItemChange:
        categories = [self.department, "sale"] if self.is_on_sale else [self.department]
        return ItemChange(
            self.item_id,
            {
                "title": self.title,
                "categories": categories,
                "metadata": {"price": self.price},
                "published_at_us": self.published_us,
            },
        )


def invent_products(end_us: int, random: np.random.Generator) -> list[Product]:
    ranges = []
    for department, (styles, kinds) in _RANGES.items():
        names, prices = zip(*(kind.rsplit(" ", 1) for kind in kinds.split(", ")), strict=True)
        for style, n in product(styles.split(", "), range(len(names))):
            companion = names[n - 1 if n % 2 else n + 1]
            ranges.append((department, f"{style} {names[n]}", f"{style} {companion}", prices[n]))

    days_ago = random.uniform(60, _FIRST_DAYS_AGO, len(ranges))
    days_ago[-len(_LAUNCHES_DAYS_AGO) :] = _LAUNCHES_DAYS_AGO
    products = []
    for number, position in enumerate(random.permutation(len(ranges))):
        department, title, companion, usual_price = ranges[position]
        products.append(
            Product(
                item_id=f"p{number + 1:03}",
                title=title,
                department=department,
                price=round(int(usual_price) * random.uniform(0.7, 1.4)) - 0.5,
                is_on_sale=random.random() < _SHARE_ON_SALE,
                is_consumable=int(usual_price) <= _CONSUMABLE_PRICE,
                companion=companion,
                published_us=end_us - round(days_ago[number] * DAY_US),
            )
        )
    return products
