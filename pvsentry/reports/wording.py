"""How figures, places and verdicts are put into words, alike in the terminal and on a page."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from itertools import groupby

from pvsentry.model.alarms import Fault
from pvsentry.model.plant import Tariff
from pvsentry.model.readings import natural_key
from pvsentry.model.results.findings import Kind, NoticeKind, Severity
from pvsentry.model.sources import Source

UNKNOWN = "-"

URGENCY = {Severity.CRITICAL: "go today", Severity.MAJOR: "plan a visit", Severity.MINOR: "keep an eye on it"}

_TITLES: dict[str, str] = {
    Kind.CONSTANT_DEFICIT: "Steady deficit",
    Kind.DEVICE_UNDERPERFORMING: "Weak device",
    Kind.UNCLASSIFIED: "Cause unclear",
    NoticeKind.STOW: "Trackers stowed",
    NoticeKind.ORIENTATION: "Other orientation",
    NoticeKind.DEVICE_SILENT: "Silent device",
}

# Control characters, line separators, marks that reverse the writing direction, and undecodable bytes of a file name.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Text on one line, with whatever a terminal would obey spelled out as an escape."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def encodable(text: str, encoding: str) -> str:
    """Printable text in which what the encoding lacks is spelled out too."""
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def mid_sentence(sentence: str) -> str:
    """With a small first letter, to follow other words."""
    return sentence[0].lower() + sentence[1:]


def title(kind: str) -> str:
    """A finding's or a notice's kind as a heading."""
    return _TITLES.get(kind) or kind.replace("_", " ").capitalize()


def place(device: str | None, input_name: str | None = None) -> str:
    if device is None:
        return "Whole plant"
    return printable(device if input_name is None else f"{device} input {input_name}")


def places(device: str | None, inputs: Sequence[str]) -> str:
    """A device, or some of its inputs."""
    if not inputs:
        return place(device)
    return f"{place(device)} {'input' if len(set(inputs)) == 1 else 'inputs'} {runs(inputs)}"


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def amount(value: float | None, unit: str = "") -> str:
    """A figure to the precision that matters in the field: 0.04, 52.1, 1,204."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    decimals = 0 if abs(value) >= 99.95 or value == 0 else 1 if abs(value) >= 0.095 else 2
    return f"{value:z,.{decimals}f} {unit}".rstrip()


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return UNKNOWN
    if 0 < share < 0.0005:
        return "<0.1 %"
    return f"{share * 100:z.{1 if 0 < abs(share) < 0.0295 else 0}f} %"


def fine_percent(share: float | None) -> str:
    """An account turns on tenths of a per cent."""
    return UNKNOWN if share is None else f"{100 * share:z.1f} %"


def energy(kwh: float | None, ah: float | None = None) -> str:
    """Energy, or charge where no voltage is known."""
    return amount(ah, "Ah") if kwh is None else amount(kwh, "kWh")


def lost_so_far(fault: Fault) -> str:
    """Its energy, else its charge, else its share of a day. A silence or a scan tells none of them."""
    if fault.loss_kwh is None and fault.loss_ah is None and fault.loss_fraction is not None:
        return f"{percent(fault.loss_fraction)} a day"
    return energy(fault.loss_kwh, fault.loss_ah or None)


def money(kwh: float | None, tariff: Tariff | None) -> str:
    """What the energy is worth; empty where that cannot be told."""
    if kwh is None or tariff is None or not math.isfinite(kwh):
        return ""
    return cash(kwh * tariff.price_per_kwh, tariff)


def cash(value: float, tariff: Tariff) -> str:
    return printable(f"{value:z,.{0 if abs(value) >= 1000 else 2}f} {tariff.currency}".rstrip())


def day(when: date) -> str:
    return f"{when:%a} {when.day} {when:%b %Y}"


def short_day(when: date, today: date | None = None) -> str:
    """With its year only if that is not the year of `today`."""
    return f"{when.day} {when:%b}" + (f" {when.year}" if today and today.year != when.year else "")


def period(first: date, last: date) -> str:
    if first == last:
        return day(first)
    return f"{short_day(first, last)} to {short_day(last)} {last.year}"


def hours(start: datetime, end: datetime) -> str:
    return f"{start:%H:%M}-{end:%H:%M}"


def runs(names: Iterable[str]) -> str:
    """Names in natural order, with three or more numbers in a row as a range: "1, 2, 5-9"."""
    ordered = sorted(set(names), key=natural_key)
    parts = []
    for _, group in groupby(enumerate(ordered), lambda pair: _offset(*pair)):
        run = [name for _, name in group]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else run
    return printable(", ".join(parts))


def _offset(position: int, name: str) -> int | str:
    return int(name) - position if re.fullmatch("[0-9]{1,9}", name) else name


def some(items: list[str], most: int, separator: str = ", ") -> str:
    """The first few of a list, and how many were left out."""
    shown = separator.join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def troubles(sources: Sequence[Source]) -> str:
    """What of these files was not used; empty if all of it was."""
    counts = (
        (sum(source.bad_rows for source in sources), "bad row", "left out"),
        (sum(source.bad_values for source in sources), "unreadable value", "left out"),
        (sum(source.duplicate_rows for source in sources), "repeated row", "left out"),
        (sum(source.layout is None for source in sources), "file", "passed over"),
    )
    return ", ".join(f"{count(number, noun)} {fate}" for number, noun, fate in counts if number)
