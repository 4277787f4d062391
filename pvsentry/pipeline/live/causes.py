"""Names a sign that is sure, as far as minutes can. The day's analysis has the last word."""

from datetime import UTC, datetime, tzinfo

from pvsentry.detectors.faults.parallel_strings import OF_A_STRING
from pvsentry.detectors.faults.symptom import Rule
from pvsentry.model.alarms import Observation
from pvsentry.model.results.advice import ACTIONS, SLIGHT_CHARGE, severity_of
from pvsentry.model.results.findings import Kind, Severity
from pvsentry.model.transport.scores import Pattern, Score, Sign
from pvsentry.pipeline.live.records import Records


def sighting_of(sign: Sign, score: Score, records: Records, zone: tzinfo | None) -> Observation:
    """Its severity is that of a whole day at this depth. Its loss is what has been lost so far."""
    kind, confidence, evidence = _named(
        sign, score, records, f"{datetime.fromtimestamp(sign.since, zone or UTC):%H:%M}"
    )
    since = min(sign.since, score.time)
    lost = sign.depth * sign.expected * (score.time - since + score.step) / 3600
    severity = severity_of(kind, sign.depth if sign.pattern is not Pattern.FLICKER else 0, SLIGHT_CHARGE, True)
    if kind is Kind.UNCLASSIFIED and not sign.abrupt and severity is Severity.CRITICAL:
        # What was not seen to come at once may be a shadow, which takes only a part of the day.
        severity = Severity.MAJOR
    return Observation(
        day=records.day,
        kind=kind,
        severity=severity,
        confidence=confidence,
        started_at=datetime.fromtimestamp(since, UTC),
        seen_at=datetime.fromtimestamp(score.time, UTC),
        ongoing=True,
        loss_kwh=None if score.watts is None else lost * score.watts / 1000,
        loss_ah=None if score.amps is None else lost * score.amps,
        evidence=evidence,
        action=ACTIONS[kind],
        loss_fraction=sign.depth,
        rule=Rule.WHOLE_STRINGS_MISSING if (kind, sign.pattern) == (Kind.OPEN_STRING, Pattern.DROP) else None,
    )


def _named(sign: Sign, score: Score, records: Records, time: str) -> tuple[Kind, float, str]:
    since = f"since {time}" if sign.abrupt else f"since {time} or earlier"
    if sign.pattern is Pattern.FLICKER:
        return (
            Kind.INTERMITTENT_STRING,
            0.9,
            f"It has dropped to nothing again and again {since}, and its peers have not.",
        )
    if sign.input is None and sign.pattern is Pattern.OPEN:
        return Kind.DEVICE_OUTAGE, 0.95, f"Little or no output {since}, while there is light."
    if sign.pattern is Pattern.OPEN:
        peers = "produce" if score.amps is None else f"give {sign.expected * score.amps:.1f} A"
        return Kind.OPEN_STRING, 0.95, f"No current {since}, while its peers {peers}."
    fell = f"It fell by {sign.depth:.0%} at {time}, and has stayed there"
    fell = fell if sign.abrupt else f"It has been a steady {sign.depth:.0%} below its own record {since}"
    if sign.input is None:
        return Kind.DEVICE_UNDERPERFORMING, 0.8, f"{fell}, while the rest of the plant has not."
    strings = records.strings[records.row_of(score.device, sign.input)]
    if strings >= 2 and (lost := round(sign.depth * strings)) and abs(sign.depth * strings - lost) <= OF_A_STRING:
        return Kind.OPEN_STRING, 0.8, f"{fell}. That is {lost} of its {strings:.0f} strings."
    return Kind.UNCLASSIFIED, 0.5, f"{fell}. The rest of the day will tell the cause."
