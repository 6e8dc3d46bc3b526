"""What a retrain learns of items from the log, beside their rating factors."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats32
from app.model.content.terms import ItemTerms
from app.model.interest.parameters import InterestModel
from app.model.items.cooccurrence import Cooccurrence, count_sequences, count_sittings
from app.model.items.ease import MIN_BASKET_SHARE, Ease
from app.model.items.embeddings import learn_embeddings, who_had_what
from app.model.items.stickiness import measure_stickiness
from app.model.log import NO_TYPE, Log
from app.model.scales import Scales

ANY_TYPE = "any"


class LearnedItems(NamedTuple):
    embeddings: Floats32
    """(items, dimensions) Of unit length, or zero for an item that co-occurs with no other."""
    cooccurrence: Cooccurrence
    together: dict[str, Cooccurrence]
    """Within sittings: for `ANY_TYPE`, and for each type's code as text."""
    ease: Ease
    interest: InterestModel
    stickiness: Floats32
    """(items,) See `measure_stickiness`."""
    biases: Floats32
    """(items,) Log-odds that hold for every user, from impressions. Empty without any."""
    content: ItemTerms | None
    """The catalogue as the retrain found it. None in a model of format 1."""

    @property
    def is_format_1(self) -> bool:
        """Whether release 0.1.0 trained these. Features then stay as its weights were fitted to."""
        return self.content is None

    @classmethod
    def empty(cls) -> Self:
        none = np.zeros(0, np.float32)
        return cls(
            embeddings=none.reshape(0, 0),
            cooccurrence=Cooccurrence.empty(),
            together={},
            ease=Ease.empty(),
            interest=InterestModel.none(),
            stickiness=none,
            biases=none,
            content=ItemTerms.blank(0),
        )

    @classmethod
    def learn(
        cls, log: Log, scales: Scales, content: ItemTerms, random: np.random.Generator
    ) -> Self:
        """All but the interest filter and the biases. `content` has a row for every item."""
        item_count, vote = len(content.terms), scales.weigh(log.events).vote.astype(np.float32)
        cooccurrence = count_sequences(log, vote, item_count)
        together = {ANY_TYPE: count_sittings(log, vote, scales, item_count)}
        for code in set(scales.types.codes.tolist()) - {NO_TYPE}:
            has_type = log.events.type == code
            part = log.where(has_type)
            together[str(code)] = count_sittings(part, vote[has_type], scales, item_count)
        had = who_had_what(log, vote, item_count)
        embeddings = learn_embeddings(had, random)
        embeddings[np.diff(cooccurrence.starts) == 0] = 0
        return cls.empty()._replace(
            embeddings=embeddings,
            cooccurrence=cooccurrence,
            together=together,
            ease=Ease.learn(had, random)
            if scales.basket_share > MIN_BASKET_SHARE
            else Ease.empty(),
            stickiness=measure_stickiness(log, item_count),
            content=content,
        )
