"""The dust on a whole plant, from one figure a day: how much it gave for the light that its sensor saw.

That figure is a clean level, less dust that grows day by day until a rain or a wash takes it off, plus noise. Nobody
says how noisy the sensor is, whether there is dust at all, or when it rained. So a bank of Kalman filters holds one
guess for each likely course of events, and each day's figure weighs the guesses: online changepoint detection as in
Adams and MacKay, "Bayesian Online Changepoint Detection".
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from pvsentry.model.arrays import Floats, Ints
from pvsentry.model.results.account import Conditions
from pvsentry.pipeline.account.dust.events import (
    CLEAN,
    CLOUD,
    DIMMING,
    DRIFT,
    DRIFTING,
    DUST,
    DUSTY,
    EVENTS,
    KINDS,
    LEVEL,
    OLD_DUST,
    OLD_DUST_SPREAD,
    OPENINGS,
    RATE,
    SLOPE,
    STATES,
    WEATHER,
)

# The error that all readings of one day share, from a tended reference cell to a neglected sensor.
NOISES = np.array([0.002, 0.005, 0.01, 0.02])
# Standard deviations of a day's change: the spectrum and the sun's path move the level, and the wind moves the dust.
LEVEL_WANDER, DUST_WANDER, RATE_WANDER, LOW_SUN_WANDER = 0.0003, 0.0004, 0.00004, 0.0005
# A figure is off by about this much on a freak day, and from a day on which a sensor is moved or replaced.
SURPRISE, FREAK_CHANCE, SHIFT_CHANCE = 0.06, 0.01, 0.003
# No level of noise falls below this weight, so a sensor may get better or worse.
LEAST_WEIGHT = 2e-4
GUESSES_KEPT = 56
# Dust is booked in part from the first of these chances that there is any, and in full from the second.
DOUBTED, BELIEVED = 0.3, 0.65
# The sensor is blamed from this chance. The seasons move the level too, but by less than the second in a day.
SURE, SEASONAL_SLOPE = 0.85, 0.0012

_GROUPS = np.arange(KINDS * len(NOISES))
_DIAGONAL = np.arange(STATES)
_CHANCES = np.log([1 - FREAK_CHANCE - SHIFT_CHANCE, FREAK_CHANCE, SHIFT_CHANCE])
_WANDER = np.zeros((KINDS, STATES))
_WANDER[:, [LEVEL, DUST, RATE, WEATHER.start + Conditions._fields.index("low_sun")]] = np.square(
    [LEVEL_WANDER, DUST_WANDER, RATE_WANDER, LOW_SUN_WANDER]
)
_WANDER[CLEAN, [DUST, RATE]] = 0


@dataclass(frozen=True)
class DustEstimate:
    level: float
    """The logarithm of the clean plant's figure on a mild, bright day."""
    weather: float
    """What today's warmth, cloud and voltage add to that."""
    low_sun: float
    """What today's figure gains from having been taken in low sun."""
    dust: float
    """The logarithm of what a wash would multiply it by."""
    rate: float
    cleaned_on: int | None
    """The ordinal date of the last cleaning, where most guesses agree on it to a day."""
    sensor_error: float
    """The logarithm of what the sensor reads over what it used to, where it is all but sure to have changed; else 0."""
    dull_gain: float
    """What a dull sky adds to the figure."""

    @property
    def figure(self) -> float:
        """The one to expect today."""
        return self.level + self.weather + self.low_sun - self.dust


class _Events(NamedTuple):
    """Each of `EVENTS` at each level of noise."""

    source: Ints
    target: Ints
    chance: Floats
    cleans: np.ndarray
    keeps: Floats
    adds: Floats
    variance: Floats
    doubt: Floats
    reveals: np.ndarray


def _group(kind: int, noise: int) -> int:
    return kind * len(NOISES) + noise


def _at_each_noise() -> _Events:
    rows = [
        (_group(it.source, noise), _group(it.target, noise), it.chance, it.cleans, *it.effect, it.doubt, it.reveals)
        for it, noise in product(EVENTS, range(len(NOISES)))
    ]
    return _Events(*map(np.array, zip(*rows, strict=True)))


_EVENTS = _at_each_noise()


@dataclass(frozen=True)
class DustFilter:
    """Arrays begin with an axis of guesses."""

    log_weight: Floats
    group: Ints
    """Its kind of plant times the number of `NOISES`, plus its level of noise."""
    mean: Floats
    """(guess, value): the state, and after it whatever `remembering` has added."""
    covariance: Floats
    """(guess, value, state)"""
    cleaned_on: Ints
    """Ordinal dates; 0 for never."""

    @classmethod
    def starting_at(cls, figure: float, dust: float = 0.0) -> "DustFilter":
        """`dust` is what is known to lie on the modules. A later cleaning shows it if there was more."""
        rows = [
            (np.log(it.chance / len(NOISES)), _group(it.target, noise), *it.effect[1:])
            for it, noise in product(OPENINGS, range(len(NOISES)))
        ]
        weight, group, mean, variance = map(np.array, zip(*rows, strict=True))
        mean[:, DUST] += dust * _has_dust(group)
        mean[:, LEVEL] = figure + mean[:, DUST]
        return cls(weight, group, mean, variance[..., None] * np.eye(STATES), np.zeros(len(group), int))

    def next_day(self, today: int, days_since: int, cleaning_chance: float) -> "DustFilter":
        """Let some days pass, and add a guess for each of the `EVENTS` in the night before `today`, an ordinal date."""
        mean, covariance = self.mean.astype(float), self.covariance.astype(float)
        for grows, by in ((DUST, RATE), (DRIFT, SLOPE)):
            mean[:, grows] += days_since * mean[:, by]
            covariance[:, grows] += days_since * covariance[:, by]
            covariance[..., grows] += days_since * covariance[..., by]
        covariance[:, _DIAGONAL, _DIAGONAL] += days_since * _WANDER[self.group // len(NOISES)]

        # An event befalls all guesses of a group as one, which keeps the bank small.
        shares = (self.group == _GROUPS[:, None]) * np.exp(self.log_weight.clip(-600))
        weight = shares.sum(axis=1)
        shares /= np.maximum(weight, 1e-300)[:, None]
        centre = shares @ mean
        apart = mean - centre[self.group]
        scatter = (covariance + apart[..., None] * apart[:, None, :STATES]).reshape(len(mean), -1)
        spread = (shares @ scatter).reshape(-1, *covariance.shape[1:])

        events = _EVENTS
        chance = events.chance * np.where(events.cleans, cleaning_chance, min(days_since, 5))
        after, after_spread = centre[events.source], spread[events.source]
        doubt = events.doubt**2 * (after[:, DUST] ** 2 + after_spread[:, DUST, DUST])
        after[:, :STATES] = (events.keeps @ after[:, :STATES, None])[..., 0] + events.adds
        after_spread = after_spread @ events.keeps.transpose(0, 2, 1)
        after_spread[:, :STATES] = events.keeps @ after_spread[:, :STATES]
        after_spread[:, _DIAGONAL, _DIAGONAL] += events.variance
        after_spread[:, DUST, DUST] += doubt
        chance *= np.where(events.reveals, (shares @ (self.cleaned_on == 0))[events.source], 1)
        raised = np.zeros(mean.shape[1])
        raised[LEVEL] = raised[STATES::2] = 1
        after[events.reveals] += OLD_DUST * raised
        after_spread[events.reveals, :, LEVEL] += OLD_DUST_SPREAD**2 * raised
        uneventful = np.log(np.maximum(1 - np.bincount(events.source, chance, len(_GROUPS)), 0.02))
        last_cleaned = self.cleaned_on[shares.argmax(axis=1)]
        parts: tuple[tuple[np.ndarray, np.ndarray], ...] = (
            (self.log_weight + uneventful[self.group], np.log(np.maximum(weight[events.source] * chance, 1e-300))),
            (self.group, events.target),
            (mean, after),
            (covariance, after_spread),
            (self.cleaned_on, np.where(events.cleans, today, last_cleaned[events.source])),
        )
        return DustFilter(*map(np.concatenate, parts))

    def observing(self, figure: float, error: float, conditions: Conditions) -> "DustFilter":
        """Take in a day's figure, as a logarithm. `error` is its standard error from the scatter within the day."""
        sees = np.zeros(STATES)
        sees[LEVEL], sees[DRIFT], sees[DUST], sees[WEATHER] = 1, 1, -1, conditions
        pull, surprise = self.covariance @ sees, (figure - self.mean[:, :STATES] @ sees)[:, None]
        # Three accounts of the day: ordinary, a freak, and the first after a shift of the level.
        usual = pull[:, :STATES] @ sees + NOISES[self.group % len(NOISES)] ** 2 + error**2
        variance = usual[:, None] + (0, SURPRISE**2, SURPRISE**2)
        likely = _CHANCES - (surprise**2 / variance + np.log(variance)) / 2
        total = np.logaddexp.reduce(likely, axis=1)
        share = np.exp(likely - total[:, None])
        pulls = np.repeat(pull[..., None], 3, axis=2)
        pulls[:, LEVEL, 2] += SURPRISE**2
        moves = pulls * (surprise / variance)[:, None]
        move = moves @ share[..., None]
        # The three as one: each narrows the covariance, and the distance between them widens it.
        both = np.concatenate([pulls, moves - move], axis=2)
        weighted = both[:, :STATES] * np.concatenate([-share / variance, share], axis=1)[:, None]
        covariance = self.covariance + both @ weighted.transpose(0, 2, 1)
        covariance[:, LEVEL, LEVEL] += share[:, 2] * SURPRISE**2
        return replace(self, log_weight=self.log_weight + total, mean=self.mean + move[..., 0], covariance=covariance)

    def pruned(self) -> "DustFilter":
        """The likeliest guesses only, and the best of each group, with weights that add up to about 1."""
        order = np.argsort(-self.log_weight, kind="stable")
        is_best = np.zeros(len(order), bool)
        is_best[(self.group[order] == _GROUPS[:, None]).argmax(axis=1)] = True
        kept = order[np.argsort(~is_best, kind="stable")[:GUESSES_KEPT]]
        weight, noise = (
            np.exp((self.log_weight[kept] - self.log_weight[order[0]]).clip(-600)),
            self.group[kept] % len(NOISES),
        )
        weight /= weight.sum()
        weight *= np.maximum(LEAST_WEIGHT / np.bincount(noise, weight), 1)[noise]
        return DustFilter(
            np.log(weight), self.group[kept], self.mean[kept], self.covariance[kept], self.cleaned_on[kept]
        )

    def rounded(self) -> "DustFilter":
        """To half the size, for keeping."""
        return replace(self, mean=self.mean.astype(np.float32), covariance=self.covariance.astype(np.float32))

    def estimate(self, conditions: Conditions) -> DustEstimate:
        weight, kind, dusty = self._weights(), self.group // len(NOISES), _has_dust(self.group)
        state, with_dust = weight @ self.mean, weight * dusty
        chance = with_dust.sum()
        dust, rate = _believed(with_dust @ self.mean[:, DUST : RATE + 1], chance).tolist()
        dates, shares = self.cleaned_on, weight * (kind != DIMMING)
        likeliest = int(dates[np.argmax((dates[:, None] == dates) @ shares)])
        agreed = likeliest > 0 and shares @ (np.abs(dates - likeliest) <= 1) > 0.7
        effects = Conditions(*(state[WEATHER] * conditions).tolist())
        # A plant cannot keep on gaining, and no cleaning leaves it worse each time: then it is the sensor that moves.
        slope = np.where(kind == DIMMING, -self.mean[:, RATE], self.mean[:, SLOPE])
        error = np.where(kind == DIMMING, self.mean[:, DUST], -self.mean[:, DRIFT])
        blamed = weight * (np.abs(slope) > SEASONAL_SLOPE)
        return DustEstimate(
            level=float(state[LEVEL] + state[DRIFT] - state[DUST]) + dust,
            weather=sum(effects) - effects.low_sun,
            low_sun=effects.low_sun,
            dust=dust,
            rate=rate,
            cleaned_on=likeliest if agreed else None,
            sensor_error=float(blamed @ error) if blamed.sum() > SURE else 0.0,
            dull_gain=float(state[CLOUD]),
        )

    def remembering(self) -> "DustFilter":
        """Keep today's dust, and whether there is any, as values that later figures go on correcting."""
        dusty = _has_dust(self.group)
        values = np.stack([dusty * self.mean[:, DUST], dusty], axis=1)
        rows = np.zeros((len(dusty), 2, STATES))
        rows[dusty, 0] = self.covariance[dusty, DUST]
        mean, covariance = np.concatenate([self.mean, values], axis=1), np.concatenate([self.covariance, rows], axis=1)
        return replace(self, mean=mean, covariance=covariance)

    def remembered(self) -> Floats:
        """The dust of each day that was kept, by all figures so far."""
        dust, chance = (self._weights() @ self.mean[:, STATES:]).reshape(-1, 2).T
        return _believed(dust, chance)

    def _weights(self) -> Floats:
        weight = np.exp(self.log_weight - self.log_weight.max())
        return weight / weight.sum()


def _has_dust(group: Ints) -> np.ndarray:
    kind = group // len(NOISES)
    return (kind == DUSTY) | (kind == DRIFTING)


def _believed(expected: Floats, chance: Floats) -> Floats:
    """From a value's mean over all guesses, which has 0 for those without dust, and the chance of the others."""
    belief = np.clip((chance - DOUBTED) / (BELIEVED - DOUBTED), 0, 1)
    return belief * np.maximum(expected, 0) / np.maximum(chance, DOUBTED)
