"""A day as the account sees it: each device's output, and what the analysis found to be missing from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Ints, Mask, Times
from pvsentry.model.readings import Unit

# The first and last 15 % of the daylight are poor to calibrate in: rows shade each other then, and glass
# reflects what a pyranometer's dome takes in.
LOW_SUN = 0.15
# Trackers reach this share of the day's highest output sooner, and may clip through all the hours in between.
HIGH_OUTPUT = 0.6


@dataclass(frozen=True, kw_only=True)
class OutputDay:
    """Tables are (device, block), in `unit`. Where some inputs of a device have no data, they are scaled to all."""

    date: date
    devices: tuple[str, ...]
    unit: Unit
    times: Times
    """The middle of each block, in UTC."""
    hours: float
    """The length of a block."""
    phase: Floats
    """(block,): from 0 at dawn to 1 at dusk."""
    output: Floats
    """NaN without data."""
    voltage: Floats
    """[V] of its middle input; NaN without data."""
    covered: Floats
    """The share of the device's wired inputs that have data."""
    inputs: Ints
    """(device,): how many are wired."""
    strings: Floats
    """(device,): how many strings those carry; NaN where that is not known."""
    held: Mask
    """The device kept its output below what its strings could give."""
    stopped: Mask
    derated: Mask
    """(device,): a finding says that its limit is a fault."""
    missing: Mapping[str, Floats]
    """What findings and shaded strings have lost, under the terms `faults`, `outages`, `shade` and `soiling`."""
    weak: Floats
    """The part of those `faults` that was found of whole devices."""
    snow: bool
    rows_shaded: bool
    """Many strings fell behind their peers together in low sun, which reflection cannot explain."""
    sensors: Mapping[str, Floats]
    """(block,) [W/m2], by name. A plant's only sensor may have an empty name."""
    temperature: Floats
    """(block,) [degrees C] of the modules; NaN without data."""
    produced: float
    """In `unit` times hours."""

    @cached_property
    def high_sun(self) -> Mask:
        return np.abs(self.phase - 0.5) < 0.5 - LOW_SUN

    @cached_property
    def bright(self) -> Mask:
        """The blocks to calibrate in."""
        return self.high_sun | (
            stats.median(stats.ratio(self.output, stats.largest(self.output)[:, None]).T) > HIGH_OUTPUT
        )

    @cached_property
    def sound(self) -> Floats:
        """The output as it would have been without the listed faults of its strings."""
        return self.output + self.missing["faults"] + self.missing["shade"] + self.missing["soiling"]

    def count(self, minutes: float) -> int:
        """The number of blocks in that time, and at least one."""
        return max(1, round(minutes / 60 / self.hours))
