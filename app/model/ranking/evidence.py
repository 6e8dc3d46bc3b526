"""Learns what an event's type and weight say: how well its item foretells the user's next ones.

The measure is the lift in the cosine of the two items' embeddings over that of a chance pair.
Each estimate is shrunk to its default by its standard error, so a small log changes little.
"""

import numpy as np

from app.model.arrays import Floats, Floats32, Ints, Mask
from app.model.log import Log
from app.model.scales import MAX_STRENGTH, MIN_LIKING, Scales

_LOOK_BACK, _MAX_TARGETS = 5, 50_000
_EVIDENCE_RANGE, _EVIDENCE_SD, _POWER_SD = (0.1, 3.0), 0.7, 0.5
_PRIOR_EVENTS = 10.0


def learn_evidence(log: Log, is_held_out: Mask, embeddings: Floats32, scales: Scales) -> Scales:
    """The embeddings must not have seen the held-out events."""
    weighed, gains = scales.weigh(log.events), scales.gains(log.events)
    types = scales.types._replace(conversion=_conversion(log, weighed.slot, gains, scales))
    targets = np.flatnonzero(is_held_out & (gains > 0))[-_MAX_TARGETS:]
    earlier, lift = _lifts(log, targets, embeddings, weighed.liking > MIN_LIKING)
    # A target's pairs are not independent, so they count as one.
    if len(lift) < 2 or lift.mean() <= 2 * lift.std() * np.sqrt(_LOOK_BACK / len(lift)):
        return scales._replace(types=types)
    lift /= lift.mean()
    noise = _LOOK_BACK * lift.var()

    slot, count = weighed.slot[earlier], len(types.codes)
    pairs, sums = np.bincount(slot, minlength=count), np.bincount(slot, lift, count)
    prior = noise / _EVIDENCE_SD**2
    evidence = np.clip((sums + prior) / (pairs + prior), *_EVIDENCE_RANGE)

    # Near the usual weight, the log of the strength is this times the power.
    size = np.log(log.events.weight[earlier] / scales.usual_weight) * (1 - 1 / MAX_STRENGTH)
    size -= (np.bincount(slot, size, count) / np.maximum(pairs, 1))[slot]
    prior = noise / _POWER_SD**2
    power = float(np.clip((size @ lift + prior) / (size @ size + prior), 0, 1))
    return scales._replace(types=types._replace(evidence=evidence), weight_power=power)


def _lifts(log: Log, targets: Ints, embeddings: Floats32, is_usable: Mask) -> tuple[Ints, Floats]:
    """The events just before the targets that are with other items, and each pair's lift."""
    item, user, is_placed = log.events.item, log.users(), np.asarray(embeddings.any(axis=1))
    targets = targets[is_placed[item[targets]]]
    wanted = embeddings[item[targets]]
    wanted -= wanted.sum(axis=0) / max(len(wanted), 1)
    events, lifts = [], []
    for back in range(1, _LOOK_BACK + 1):
        before = np.maximum(targets - back, 0)
        fits = (user[before] == user[targets]) & (item[before] != item[targets])
        fits &= is_placed[item[before]] & is_usable[before] & (targets >= back)
        events.append(before[fits])
        lifts.append((embeddings[item[before[fits]]] * wanted[fits]).sum(axis=1, dtype=float))
    return np.concatenate(events), np.concatenate(lifts)


def _conversion(log: Log, slot: Ints, gains: Floats, scales: Scales) -> Floats:
    count = len(scales.types.codes)
    if count == 1:
        return np.zeros(1)
    user, item = log.users(), log.events.item
    order = np.lexsort((item, user))  # stable, so a pair's events stay in order of time
    is_again = (np.diff(user[order]) == 0) & (np.diff(item[order]) == 0)
    followed = np.bincount(slot[order[:-1]], is_again * gains[order[1:]], count)
    if not followed.any():
        return np.zeros(count)
    expected = np.bincount(slot, minlength=count) * followed.sum() / log.size
    return np.asarray(np.log((followed + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS)))
