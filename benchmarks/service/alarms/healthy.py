"""A month of a healthy simulated plant of 8,199 strings under broken cloud: whom would it have called?

python -m benchmarks.service.alarms.healthy runs the stream's stages, the analyses and the alarms' rules in memory,
where the stream can follow each minute. With --embedded or --fleet it runs the service, in rounds of 15 minutes.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time

from benchmarks.service.alarms.cases import HISTORY_DAYS, spec_of
from benchmarks.service.alarms.in_memory import follow_day
from benchmarks.service.alarms.live import live_plant
from benchmarks.service.deployment import MINUTE
from pvsentry.detectors.history import PlantHistory
from pvsentry.model.alarms import Alarm, Observation, Subject, SubjectHistory, Transition
from pvsentry.model.plant import Plant
from pvsentry.model.results.findings import DayReport
from pvsentry.pipeline.alarms import faults_of, reconcile
from pvsentry.pipeline.live.drops import DROP_MINUTES
from pvsentry.pipeline.strings.analysis import analyze_day
from pvsentry.simulation.plants.simulate import simulate_days
from pvsentry.simulation.plants.spec import PlantSpec, Sky
from pvsentry.storage.results.days import observation_of

# Each day is also analysed once before it is over, at a share of its rows that moves on by this from day to day.
GOLDEN = 0.618
ROUND, ROUNDS_AN_ANALYSIS = 15 * MINUTE, 16
NOTIFYING = """
    SELECT concat_ws(' ', alarm ->> 'seen_at', change, alarm ->> 'device', alarm ->> 'input', alarm ->> 'severity',
                     alarm ->> 'kind', alarm ->> 'evidence')
    FROM alarm_events WHERE notify AND id > %s ORDER BY id"""


class Alarms:
    """Every input counts as judged on every day."""

    def __init__(self) -> None:
        self._closed: dict[Subject, list[Observation]] = defaultdict(list)
        self._days: set[date] = set()
        self._alarms: dict[Subject, list[Alarm]] = defaultdict(list)
        self._live: dict[Subject, Observation] = {}

    def sighted(self, subject: Subject, seen: Observation) -> Iterator[Transition]:
        self._live[subject] = seen
        return self._update([subject], seen.day, {})

    def analysed(self, report: DayReport, *, closed: bool) -> Iterator[Transition]:
        found = {Subject(it.device, it.input): observation_of(report.date, it) for it in report.findings}
        if closed:
            self._days.add(report.date)
            self._live = {}
            for subject, seen in found.items():
                self._closed[subject].append(seen)
        return self._update({*found, *self._alarms}, report.date, {} if closed else found)

    def _update(
        self, subjects: Iterable[Subject], day: date, today: dict[Subject, Observation]
    ) -> Iterator[Transition]:
        for subject in subjects:
            history = SubjectHistory(
                observations=(*self._closed[subject], *filter(None, [today.get(subject)])),
                live=tuple(filter(None, [self._live.get(subject)])),
                judged=frozenset(self._days),
                unfinished=frozenset({day} - self._days),
            )
            faults, kept = faults_of(history), self._alarms[subject]
            yield from reconcile(subject, kept, faults, datetime.combine(day, time(12), UTC))
            self._alarms[subject] = [Alarm(subject=subject, fault=fault) for fault in faults]


def in_memory(spec: PlantSpec) -> Iterator[str]:
    """Each event that notifies, after the days of history."""
    history, alarms = PlantHistory(), Alarms()
    for number, simulated in enumerate(simulate_days(spec)):
        day, readings, events = simulated.accounts[0].date, simulated.readings, []
        if number >= HISTORY_DAYS:
            # A drop lasts at least this long before it is told, so a round sees it, and then every minute does.
            for _, subject, seen in follow_day(day, readings, history, every=DROP_MINUTES):
                events += [("stream", it) for it in alarms.sighted(subject, seen)]
            times = readings.devices[0].times
            part = readings.between(times[0], times[int((0.1 + 0.8 * (number * GOLDEN % 1)) * len(times))])
            so_far = analyze_day(day, part, Plant(), history).report
            events += [("part of a day", it) for it in alarms.analysed(so_far, closed=False)]
        analysis = analyze_day(day, readings, Plant(), history)
        events += [("closed day", it) for it in alarms.analysed(analysis.report, closed=True)]
        history = analysis.history
        for origin, event in events:
            if event.notify and number >= HISTORY_DAYS:
                fault = event.alarm.fault
                yield " ".join(
                    map(str, (day, origin, *event.alarm.subject, fault.severity, fault.kind, fault.evidence))
                )


def in_the_service(spec: PlantSpec, *, fleet: bool) -> Iterator[str]:
    """As `in_memory`. Only the service tells of silent devices."""
    with live_plant(fleet=fleet) as plant:
        days = simulate_days(spec)
        for _ in range(HISTORY_DAYS):
            plant.add_history(next(days).readings)
        last_of_history = plant.site.ask("SELECT coalesce(max(id), 0) FROM alarm_events")
        for day in days:
            plant.live_through(day.readings, ROUND, ROUNDS_AN_ANALYSIS)
        plant.close_days()
        yield from (story for (story,) in plant.site.rows(NOTIFYING, last_of_history))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strings", type=int, default=8199)
    parser.add_argument("--days", type=int, default=30, help="after a week of history")
    parser.add_argument("--set", choices=["development", "test"], default="test")
    parser.add_argument("--seed", type=int, default=60)
    service = parser.add_mutually_exclusive_group()
    service.add_argument("--embedded", action="store_true")
    service.add_argument("--fleet", action="store_true")
    options = parser.parse_args()
    days, sky = HISTORY_DAYS + options.days, Sky.BROKEN
    spec = spec_of("boxes", "middle", 4, options.set, options.seed, strings=options.strings, days=days, sky=sky)
    count = 0
    for story in in_the_service(spec, fleet=options.fleet) if options.fleet or options.embedded else in_memory(spec):
        print(story, flush=True)
        count += 1
    weekly = 7 * count / options.days
    print(f"{options.strings:,} healthy strings, {options.days} days: {count} events notified")
    print(f"  {weekly:.2f} a week (target at most 1)")
    sys.exit(0 if weekly <= 1 else "A target was missed.")


if __name__ == "__main__":
    main()
