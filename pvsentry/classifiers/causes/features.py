"""What the cause classifier sees of a suspect input: the features of Zhao et al., and those that physics suggests.

Every feature is a named array with one value a suspect, NaN where it cannot be told. Shapes are divided by the mean
loss, so that a faint fault and a deep one of the same kind look alike.
"""

from dataclasses import replace

import numpy as np

from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults import profiles
from pvsentry.detectors.history import DAY_PARTS, PlantHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Ints, Mask

Features = dict[str, Floats]

# D(k) is resampled to this many points of the daylight before its FFT.
SPECTRUM_POINTS = 48
# The smallest loss that shapes are divided by.
FAINT = 0.02
HISTORY = "history_"


def describe(evidence: DayEvidence, rows: Ints) -> Features:
    """The features of the inputs `rows`, against their own records where they have left those, else against peers."""
    past, today = evidence.past, evidence.today.toordinal()
    loss, expected = profiles.loss_curves(evidence, rows)
    phase = evidence.blocks.phase
    light = expected / stats.largest(expected)[:, None]
    mean = _weighted(loss, expected)
    smooth = profiles.smoothed(evidence, loss, 25)
    trusted = stats.nan_unless(smooth, profiles.peers_agree(evidence, rows))
    profile = profiles.by_part(loss, expected, phase)
    features = {
        "loss": mean,
        **_printed(loss * light, phase),
        **_shape("", smooth, light, phase, mean),
        **_shape("trusted_", trusted, light, phase, _weighted(trusted, light)),
        **_steps_of_light(trusted, light, phase),
        "trusted_share": stats.ratio(stats.total(stats.nan_unless(light, np.isfinite(trusted))), stats.total(light)),
        **_roughness(evidence, loss, light, mean, past),
        **_history(evidence, rows, past, today, profile, stats.waver(loss)),
        **_onset(evidence, rows),
    }
    table = np.empty((len(features), len(rows)), np.float32)
    for index, values in enumerate(features.values()):
        table[index] = values
    return dict(zip(features, table, strict=True))


def without_history(features: Features) -> Features:
    """The same suspects as they would look on a first day."""
    forgotten = (HISTORY, "sunniness")
    return {name: values * np.nan if name.startswith(forgotten) else values for name, values in features.items()}


def _weighted(values: Floats, weights: Floats) -> Floats:
    return stats.ratio(stats.total(values * weights), stats.total(stats.nan_unless(weights, np.isfinite(values))))


def _printed(deviation: Floats, phase: Floats) -> Features:
    """Eq. 4 and 5, on D(k) in shares of the day's peak current."""
    mean = stats.mean(deviation)
    points = profiles.by_part(deviation, np.ones_like(deviation), phase, SPECTRUM_POINTS)
    for row in points:
        known = np.flatnonzero(np.isfinite(row))
        row[:] = np.interp(np.arange(len(row)), known, row[known]) if len(known) else 0
    spectrum = np.abs(np.fft.rfft(points, axis=1))
    spectrum = stats.ratio(spectrum[:, 1:], np.maximum(spectrum[:, :1], FAINT))
    return {
        "d_mean": mean,
        "d_median": stats.median(deviation),
        "d_std": np.sqrt(stats.mean((deviation - mean[:, None]) ** 2)),
        "d_max": stats.largest(deviation),
        **{f"d_fft_{index + 1}": column for index, column in enumerate(spectrum.T)},
    }


def _fit(values: Floats, weights: Floats, *against: Floats) -> tuple[Floats, Floats]:
    """Weighted least squares for each row: the slopes, (row, regressor), and the RMS that is left."""
    design = np.ones((*values.shape, 1 + len(against)))
    for index, regressor in enumerate(against, 1):
        design[..., index] = regressor
    known = np.isfinite(sum(against, values + weights))
    weights = np.where(known, weights, 0)
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    design, values = np.where(known[..., None], design, 0), np.where(known, values, 0)
    weighted = (design * weights[..., None]).transpose(0, 2, 1)
    # A little ridge shares the slope between regressors that a clear day cannot tell apart.
    ridge = np.diag([1e-9, *[1e-3] * len(against)])
    slopes = np.linalg.solve(weighted @ design + ridge, weighted @ values[..., None])
    left = np.sqrt((weights * (values - (design @ slopes)[..., 0]) ** 2).sum(axis=1))
    return slopes[:, 1:, 0], left


def _shape(prefix: str, loss: Floats, light: Floats, phase: Floats, mean: Floats) -> Features:
    """How the loss goes with light, with the sun's height and with the hour."""
    scale = np.maximum(mean, FAINT)
    height, side = np.sin(np.pi * phase), 2 * phase - 1
    lost = stats.zero_for_nan(loss * light)
    spread = _fit(loss, light)[1]
    by_light, left_by_light = _fit(loss, light, light)
    by_height, left_by_height = _fit(loss, light, height, side)
    by_both, left_by_both = _fit(loss, light, light, height, side, light**2)

    def during(*times: Mask) -> Floats:
        return _weighted(stats.nan_unless(loss, np.array(times).reshape(len(times), -1, loss.shape[1])), light) / scale

    hours = during(
        phase < 0.27, phase > 0.73, abs(phase - 0.34) < 0.08, abs(phase - 0.66) < 0.08, abs(phase - 0.5) < 0.09
    )
    ends, flanks, noon = np.sort(hours[:2], axis=0), np.sort(hours[2:4], axis=0), hours[4]
    strong, middling, weak = during(light > 0.8, abs(light - 0.6) <= 0.2, light < 0.4)
    bright = stats.nan_unless(loss, light > 0.35)
    shares = (0.05, 0.25, 0.5, 0.75, 0.95)
    *depths, deepest, shallowest = stats.quantiles(bright, (*shares, 0.97, 0.15))
    features = {
        **{f"q{round(100 * share)}": depth / scale for share, depth in zip(shares, depths, strict=True)},
        "deepest": deepest,
        "shallowest": shallowest,
        "spread": spread / scale,
        "spread_points": spread,
        "light_slope": by_light[:, 0] / scale,
        "height_slope": by_height[:, 0] / scale,
        "light_slope_at_one_height": (by_both[:, 0] + 1.2 * by_both[:, 3]) / scale,
        "height_slope_in_one_light": by_both[:, 1] / scale,
        "tilt": np.abs(by_height[:, 1]) / scale,
        "left_by_light": stats.ratio(left_by_light, spread),
        "left_by_height": stats.ratio(left_by_height, spread),
        "left_by_both": left_by_both / scale,
        "in_strong_light": strong,
        "in_middling_light": middling,
        "in_weak_light": weak,
        "at_noon": noon,
        "lesser_end": ends[0],
        "greater_end": ends[1],
        "lesser_flank": flanks[0],
        "greater_flank": flanks[1],
        "sharpest_edge": stats.largest(np.abs(np.diff(bright, axis=1))) / scale,
    }
    # A shadow's loss sits in one stretch of the day. What the input lacks all day is taken off first.
    above = (lost - stats.zero_for_nan(shallowest[:, None] * light)).clip(0)
    features["above_its_floor"] = stats.ratio(above.sum(axis=1), lost.sum(axis=1))
    if np.ndim(phase) == 1:
        gathered = np.c_[np.zeros(len(above)), np.cumsum(above, axis=1)]
        for share in (0.15, 0.3):
            within = gathered[:, np.searchsorted(phase, phase + share)] - gathered[:, :-1]
            features[f"in_{round(100 * share)}_percent"] = stats.ratio(stats.largest(within), gathered[:, -1])
    return {prefix + name: values for name, values in features.items()}


def _steps_of_light(loss: Floats, light: Floats, phase: Floats) -> Features:
    """The median loss at each level of light against that in full light. A hot spot falls off on both sides of noon."""
    full = stats.median(stats.nan_unless(loss, light > 0.85))
    features = {"in_full_light": full}
    for level in (0.3, 0.5, 0.7):
        near = stats.nan_unless(loss, np.abs(light - level) <= 0.1)
        halves = np.stack([stats.median(stats.nan_unless(near, half)) for half in (phase < 0.5, phase >= 0.5)], axis=1)
        halves = halves / np.maximum(full, FAINT)[:, None]
        features[f"most_at_{round(100 * level)}"] = stats.largest(halves)
        features[f"least_at_{round(100 * level)}"] = stats.smallest(halves)
    return features


def _roughness(evidence: DayEvidence, loss: Floats, light: Floats, mean: Floats, past: PlantHistory) -> Features:
    """How the loss wavers, and whether that is only the clouds."""
    scale = np.maximum(mean, FAINT)
    wobble, clouds = (values - profiles.smoothed(evidence, values, 75) for values in (loss, light))
    slope, left = _fit(wobble, light, clouds)
    bend, waver = np.abs(np.diff(loss, 2, axis=1)), stats.waver(loss)
    judged = np.flatnonzero(evidence.losses.judged & (evidence.net < evidence.budget.least_loss))
    healthy = stats.median(stats.waver(profiles.loss_curves(evidence, judged[:: max(1, len(judged) // 48)])[0]))
    return {
        "waver": waver / scale,
        "waver_against_healthy": stats.ratio(waver, healthy),
        "waver_in_good_light": stats.median(stats.nan_unless(bend, light[:, 1:-1] > 0.5)) / scale,
        "least_waver": stats.quantile(bend, 0.25) / scale,
        "wobble": stats.median(np.abs(wobble)) / scale,
        "wide_wobble": stats.quantile(np.abs(wobble), 0.85) / scale,
        "wobble_with_clouds": slope[:, 0] / scale,
        "wobble_without_clouds": left / scale,
        "healthy_waver": healthy,
        "cloudiness": stats.mean(np.abs(clouds)),
        "sunniness": stats.ratio(stats.largest(evidence.day.light), past.plant.peak),
        "block_minutes": np.array(60 * evidence.blocks.hours),
    }


def _history(
    evidence: DayEvidence, rows: Ints, past: PlantHistory, today: int, profile: Floats, waver: Floats
) -> Features:
    """Recurrence over days, build-up and recovery. Days without a stored profile lost about the same all day."""
    recent = today - past.days <= 3 * len(past.days)
    daily = np.c_[
        stats.nan_unless(evidence.earlier_losses(rows), recent),
        evidence.net[rows] - evidence.losses.shared[rows] * ~np.isin(rows, list(evidence.departures)),
    ]
    stored = np.concatenate(
        [stats.nan_unless(past.profile[rows].astype(np.float32), recent[:, None]), profile[:, None]], axis=1
    )
    lossy = np.isfinite(stored).any(axis=2)
    light = np.r_[past.light, profiles.plant_light(evidence)[None]]
    light = np.broadcast_to(light / stats.largest(light.ravel()), stored.shape)
    light = stats.nan_unless(light, light > profiles.LIT * stats.largest(light)[..., None])
    flat_loss, flat_light = (values.reshape(len(rows), -1) for values in (stored, light))
    mean = _weighted(flat_loss, flat_light)
    scale = np.maximum(mean, FAINT)
    phase = (np.arange(DAY_PARTS) + 0.5) / DAY_PARTS
    usual = _weighted(stored.transpose(0, 2, 1), light.transpose(0, 2, 1) ** 2)
    day_means = _weighted(stored, light)[..., None]

    def rms(values: Floats) -> Floats:
        return np.sqrt(_weighted(values.reshape(len(rows), -1) ** 2, flat_light)) / scale

    wavers = np.c_[stats.nan_unless(past.waver[rows].astype(np.float32), recent), waver]
    features = {
        "lossy_days": lossy.sum(axis=1),
        "mean": mean,
        "waver": stats.median(wavers / np.maximum(day_means[..., 0], FAINT)),
        "within_days": rms(stored - day_means),
        "off_its_usual_profile": rms(stored - usual[:, None]),
        "off_its_scaled_profile": rms(stored - usual[:, None] * day_means / scale[:, None, None]),
        **_shape("usual_", usual, stats.largest(light.transpose(0, 2, 1)), phase, mean),
        **_shape("all_", flat_loss, flat_light, np.tile(phase, stored.shape[1])[None], mean),
        **_trend(daily, np.r_[past.days - today, 0], stats.mean(light)),
    }
    known = np.isfinite(daily[:, :-1]).any(axis=1)
    table = stats.nan_unless(np.array(list(features.values())), known)
    return {HISTORY + name: values for name, values in zip(features, table, strict=True)}


def _onset(evidence: DayEvidence, rows: Ints) -> Features:
    """How a loss against the input's own record began, and how its shape compares with the noise. NaN without one."""
    names: tuple[str, ...] = (
        "days_since_onset",
        "depth",
        "first_share",
        "run_share",
        "seen_before_onset",
        "noise",
        "unevenness",
    )
    names += ("unevenness_in_noise", "direct", "in_sun_against_cloud", "sudden_rise")
    table = np.full((len(names), len(rows)), np.nan, np.float32)
    for index, row in enumerate(rows.tolist()):
        if (it := evidence.departures.get(row)) is None:
            continue
        depth, away, noise = max(it.depth, FAINT), it.mean(np.abs(it.loss - it.depth)), it.mean(it.noise)
        sun, cloud = (replace(it, weight=it.weight * share) for share in (it.direct**2, (1 - it.direct) ** 2))
        both = min(sun.weight[it.since].sum(), cloud.weight[it.since].sum()) > 0.05 * it.weight.sum()
        before = replace(it, since=~it.since)
        table[:, index] = (
            it.days, it.depth, it.first_depth / depth, it.run_depth / depth,
            stats.ratio(it.weight[~it.since].sum(), it.weight.sum()), noise / depth, away / depth,
            stats.ratio(away, noise), it.mean(it.direct), (sun.depth - cloud.depth) / depth if both else np.nan,
            before.depth / depth if it.weight[~it.since].any() else np.nan,
        )  # fmt: skip
    return {HISTORY + name: values for name, values in zip(names, table, strict=True)}


def _trend(daily: Floats, age: Ints, light: Floats) -> Features:
    """Dust grows a little each day and goes at once; other losses stay, or follow the weather."""
    steps = np.diff(daily, axis=1)
    ones = np.ones_like(daily)
    by_day, left_by_day = _fit(daily, ones, age / 7)
    by_light, left_by_light = _fit(daily, ones, light)
    return {
        "days": np.isfinite(daily).sum(axis=1),
        "lowest": stats.smallest(daily),
        "range": stats.largest(daily) - stats.smallest(daily),
        "growth": by_day[:, 0],
        "left_by_growth": left_by_day,
        "with_weather": by_light[:, 0],
        "left_by_weather": left_by_light,
        "usual_step": stats.median(steps),
        "usual_step_size": stats.median(np.abs(steps)),
        "last_step": steps[:, -1],
        "greatest_rise": stats.largest(steps),
        "greatest_fall": stats.largest(-steps),
        "rising_days": stats.mean(stats.nan_unless((steps > 0.002).astype(np.float32), np.isfinite(steps))),
    }
