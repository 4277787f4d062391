"""A live simulated month with faults and broken cloud: how many of the alarms that notified were withdrawn?

python -m benchmarks.service.alarms.month drives the service's agents and its analysis in this process, on the embedded
database or with --timescale on that. Rows arrive in rounds, and today is analysed every hour.
"""

import argparse
import sys
from dataclasses import replace
from datetime import timedelta
from unittest.mock import patch

import numpy as np

from benchmarks.service.alarms.cases import HISTORY_DAYS, spec_of
from benchmarks.service.deployment import MINUTE, Deployment, deployment
from pvsentry.model.readings import Readings
from pvsentry.model.transport.messages import messages_of
from pvsentry.service.agents.stages import Stages
from pvsentry.service.ingest.intake import Intake
from pvsentry.service.scheduling import day_runs
from pvsentry.simulation.plant_types import PLANT_TYPES
from pvsentry.simulation.plants.simulate import simulate_days
from pvsentry.simulation.plants.spec import Sky
from pvsentry.storage.measurements.dead_letters import RawMessage
from pvsentry.storage.plants import lock_plant

MOST_WITHDRAWN = 1 / 50
ROUND = 6 * MINUTE
ROUNDS_AN_ANALYSIS = 10
NOTIFIED = """
    SELECT bool_or(change = 'withdrawn'), min(alarm ->> 'device'), min(alarm ->> 'input'),
           string_agg(concat_ws(' ', alarm ->> 'seen_at', change, alarm ->> 'severity', alarm ->> 'kind'),
                      ', ' ORDER BY id)
    FROM alarm_events GROUP BY alarm_id HAVING bool_or(notify)"""


def live_through(site: Deployment, stages: Stages, intake: Intake, plant_id: int, readings: Readings) -> None:
    times = readings.devices[0].times
    for number, start in enumerate(np.arange(times[0] - ROUND, times[-1] + ROUND, ROUND), 1):
        messages = messages_of("plant", readings.between(start, start + ROUND))
        intake.accept(RawMessage(message.encode(), "month") for message in messages)
        stages.plants.judge(stages.devices.score())
        if number % ROUNDS_AN_ANALYSIS == 0:
            analyse_changes(site, plant_id)
    analyse_changes(site, plant_id)


def analyse_changes(site: Deployment, plant_id: int) -> None:
    """Unlike `ingest`, this leaves the newest day open."""
    with site.database.connection() as connection:
        plant = lock_plant(connection, plant_id, wait=True)
        assert plant is not None
        for day in list(day_runs.changed_days(connection, plant)):
            day_runs.run_day(connection, plant, day, None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timescale", action="store_true")
    parser.add_argument("--days", type=int, default=30, help="after a week of history")
    parser.add_argument("--set", choices=["development", "test"], default="test")
    parser.add_argument("--seed", type=int, default=43)
    options = parser.parse_args()
    episodes = PLANT_TYPES["string"].episodes
    assert episodes is not None
    changes = {
        "strings": 480,
        "days": HISTORY_DAYS + options.days,
        "episodes": replace(episodes, count=3 * options.days),
    }
    spec = spec_of("string", "middle", 4, options.set, options.seed, sky=Sky.BROKEN, **changes)
    # The month is in the past, and nobody would be called about that.
    with deployment(fleet=options.timescale) as site, patch("pvsentry.pipeline.alarms.NEWS_FOR", timedelta.max):
        stages, intake, days = Stages(site.database, None), Intake(site.database), simulate_days(spec)
        intake.on_stored = stages.devices.note
        for _ in range(HISTORY_DAYS):
            site.analyse(plant_id := site.add_plant("plant", next(days).readings))
        faulty: set[tuple[str, str | None]] = set()
        for day in days:
            faulty |= {(fault.device, fault.input) for fault in day.faults}
            live_through(site, stages, intake, plant_id, day.readings)
        site.analyse(plant_id)
        notified = site.rows(NOTIFIED)
        quiet = site.ask("SELECT count(*) FROM alarm_events WHERE change = 'withdrawn'")
    withdrawn = [story for gone, *story in notified if gone]
    for story in withdrawn:
        print("Withdrawn:", *story)
    unfounded = [
        (device, name, story)
        for gone, device, name, story in notified
        if not gone and not any(device == own and (None in (name, other) or name == other) for own, other in faulty)
    ]
    for place in unfounded:
        print("Without a fault:", *place)
    print(f"{spec.strings} strings, {options.days} days: {len(withdrawn)} of {len(notified)} notified alarms withdrawn")
    print(f"  {len(unfounded)} of the others were on an input or device that never had a fault")
    print(f"  {quiet - len(withdrawn)} more were withdrawn while provisional")
    sys.exit(0 if len(withdrawn) < MOST_WITHDRAWN * len(notified) else "A target was missed.")


if __name__ == "__main__":
    main()
