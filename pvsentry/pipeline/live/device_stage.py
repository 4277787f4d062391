"""The first stage: each device by itself. It needs no other device, so a plant can be spread over many workers."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.kernels import one_thread
from pvsentry.model.readings import HIGHEST, LOWEST_WORKING_VOLTAGE, DeviceReadings, Unit
from pvsentry.model.transport.scores import SLOTS, Score
from pvsentry.pipeline.live.local import compare_locally, fill_window, sequential_test
from pvsentry.pipeline.live.records import Records
from pvsentry.pipeline.live.signs import Evidence, signs_of
from pvsentry.pipeline.live.window import BLOCK, windows_of

# An input that loses less than this share is well again.
SLIGHT_LOSS = 0.07
# Fewer inputs than this may all repeat their values by chance.
FEWEST_FROZEN = 3


@one_thread()
def score_devices(plant: str, logs: Sequence[DeviceReadings], records: Records) -> list[Score]:
    """A score for each device, as of the last of its rows. Rows from before its window are not looked at.

    `plant` is the plant's name, and `records` are those of the day of the newest rows.
    """
    scores: list[Score] = []
    for window in windows_of(logs, records):
        filled = fill_window(window)
        local = compare_locally(window, filled, records)
        change = sequential_test(local, records)
        scores += _scores(plant, Evidence(window, local, change, records))
    return scores


def _scores(plant: str, evidence: Evidence) -> Iterator[Score]:
    window, local, loss = evidence.window, evidence.local, evidence.loss_now
    devices, signs, judged = window.devices, dict(signs_of(evidence)), np.isfinite(loss)
    counts = devices.sum(judged).astype(int).tolist()
    sizes = devices.sum(window.live * np.nan_to_num(local.blocks.record.size, nan=1)).round(2).tolist()
    lone = (devices.sum(window.live) == 1) & (window.scale == 1) & (window.logs[0].unit is Unit.AMPERES)
    levels = local.level.astype(float).round(3).astype(object)
    levels[~(local.level < 1e30)] = None
    losses: list[dict[str, float]] = [{} for _ in counts]
    unjudged: list[list[str]] = [[] for _ in counts]
    lai: list[list[float]] = [[] for _ in counts]
    for row in np.flatnonzero(loss >= SLIGHT_LOSS).tolist():
        losses[devices.of[row]][window.name(row)] = round(float(loss[row]), 2)
    for row in np.flatnonzero(~judged & (np.array(counts) > 0)[devices.of]).tolist():
        unjudged[devices.of[row]].append(window.name(row))
    for row in np.flatnonzero(local.blocks.lai > 0).tolist():
        lai[devices.of[row]].append(round(float(local.blocks.lai[row]), 2))
    for device, log in enumerate(window.logs):
        scale = float(window.scale[device])
        yield Score(
            plant=plant,
            device=log.device,
            time=int(log.times[-1].view(np.int64)),
            step=window.clock.step,
            level=levels[device].tolist(),
            frozen_until=_frozen_until(log),
            size=sizes[device],
            lone=log.inputs[int(window.live[devices.members(device)].argmax())] if lone[device] else None,
            amps=scale if log.unit is Unit.AMPERES else None,
            watts=_watts(log, scale),
            judged=counts[device],
            unjudged=unjudged[device],
            losses=losses[device],
            lai=lai[device],
            signs=signs.get(device, []),
        )


def _frozen_until(log: DeviceReadings) -> int | None:
    rows = log.output[-SLOTS:, log.output[-1] > 0]
    if rows.shape[1] < FEWEST_FROZEN or len(rows) <= BLOCK:
        return None
    ends = np.flatnonzero(
        (rows[BLOCK:] == rows[:-BLOCK]).all(axis=1) & (rows[BLOCK:] == rows[BLOCK - 1 : -1]).all(axis=1)
    )
    return int(log.times[ends[-1] + BLOCK - len(rows)].view(np.int64)) if len(ends) else None


def _watts(log: DeviceReadings, scale: float) -> float | None:
    if log.unit is not Unit.AMPERES or log.voltage is None:
        return scale if log.unit is Unit.WATTS else None
    volts = log.voltage[-BLOCK:].ravel()
    working = volts[(volts > LOWEST_WORKING_VOLTAGE) & (volts < HIGHEST["voltage"])]
    return round(scale * float(stats.median(working)), 1) if len(working) else None
