"""The booked losses set against the expected energy, and the ratios of IEC 61724-1."""

from dataclasses import replace

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats
from pvsentry.model.plant import Plant
from pvsentry.model.readings import Unit
from pvsentry.model.results.account import Account, LossTerms
from pvsentry.pipeline.account.output_day import OutputDay
from pvsentry.pipeline.account.sunlight import Sunlight


def balance(day: OutputDay, plant: Plant, sun: Sunlight | None, capacity: Floats, lost: dict[str, float]) -> Account:
    """`capacity` is each clean device's output for a unit of effective light, and `lost` is as in `Booked`."""
    explained = day.produced + sum(lost.values())
    deliverable = explained - lost.get("clipping", 0) - lost.get("curtailment", 0)
    account = Account(availability=1 - lost["outages"] / deliverable if deliverable > 0 else None)
    stated_kw = plant.account.rating_kw if day.unit is Unit.WATTS else None
    if sun is not None and stated_kw and (plant.account.expected_from == "rating" or not stats.has_data(capacity)):
        sizes = capacity if np.isfinite(capacity).all() else day.inputs
        capacity = sizes / sizes.sum() * stated_kw * 1000 / sun.at_standard
    expected = None
    if sun is not None and stats.has_data(capacity):
        # A device that has never been seen to work is taken to be like the others.
        capacity = np.where(np.isnan(capacity), day.inputs * stats.median(capacity / day.inputs), capacity)
        measured = capacity @ day.covered
        expected = float(measured @ sun.effective * day.hours)
        # A sensor under snow would leave a gain unexplained.
        expected = max(expected, explained) if day.snow else expected
        rating = stated_kw * 1000 if stated_kw else capacity.sum() * sun.at_standard
        reference = float(rating * (measured / capacity.sum()) @ sun.suns * day.hours)
        lost = lost | {"unexplained": expected - explained}
        account = replace(
            account,
            performance_ratio=day.produced / reference if reference > 0 else None,
            irradiation_kwh_m2=float(sun.suns.sum() * day.hours),
            rating_kw=float(rating) / 1000 if day.unit is Unit.WATTS else None,
            rating_stated=bool(stated_kw),
        )
    elif not lost["soiling"]:
        # Dirt on single strings shows against their peers, but that there is none shows only against a sensor.
        lost = {term: value for term, value in lost.items() if term != "soiling"}
    possible, terms = explained if expected is None else expected, LossTerms(**lost)
    if not possible > 0:
        return Account()
    account = replace(account, possible_output=possible, lost_fraction=terms.times(1 / possible))
    if day.unit is not Unit.WATTS:
        return account
    in_kwh = None if expected is None else expected / 1000
    return replace(account, expected_kwh=in_kwh, lost_kwh=terms.times(1 / 1000), possible_output=possible / 1000)
