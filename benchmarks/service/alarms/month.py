"""A live simulated month with faults and broken cloud: how many of the alarms that notified were withdrawn?

python -m benchmarks.service.alarms.month runs the service's agents and its analysis on the embedded database, or with
--fleet on Kafka and TimescaleDB. Rows arrive in rounds, and today is analysed every hour.
"""

import argparse
import sys
from dataclasses import replace

from benchmarks.service.alarms.cases import HISTORY_DAYS, spec_of
from benchmarks.service.alarms.live import live_plant
from benchmarks.service.deployment import MINUTE
from pvsentry.simulation.plant_types import PLANT_TYPES
from pvsentry.simulation.plants.simulate import simulate_days
from pvsentry.simulation.plants.spec import Sky

MOST_WITHDRAWN = 1 / 50
ROUND = 6 * MINUTE
ROUNDS_AN_ANALYSIS = 10
NOTIFIED = """
    SELECT bool_or(change = 'withdrawn'), min(alarm ->> 'device'), min(alarm ->> 'input'),
           string_agg(concat_ws(' ', alarm ->> 'seen_at', change, alarm ->> 'severity', alarm ->> 'kind'),
                      ', ' ORDER BY id)
    FROM alarm_events GROUP BY alarm_id HAVING bool_or(notify)"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleet", action="store_true")
    parser.add_argument("--days", type=int, default=30, help="after a week of history")
    parser.add_argument("--set", choices=["development", "test"], default="test")
    parser.add_argument("--seed", type=int, default=47)
    options = parser.parse_args()
    episodes = PLANT_TYPES["string"].episodes
    assert episodes is not None
    changes = {
        "strings": 480,
        "days": HISTORY_DAYS + options.days,
        "episodes": replace(episodes, count=3 * options.days),
    }
    spec = spec_of("string", "middle", 4, options.set, options.seed, sky=Sky.BROKEN, **changes)
    with live_plant(fleet=options.fleet) as plant:
        days = simulate_days(spec)
        for _ in range(HISTORY_DAYS):
            plant.add_history(next(days).readings)
        faulty: set[tuple[str, str | None]] = set()
        for day in days:
            faulty |= {(fault.device, fault.input) for fault in day.faults}
            plant.live_through(day.readings, ROUND, ROUNDS_AN_ANALYSIS)
        plant.close_days()
        notified = plant.site.rows(NOTIFIED)
        quiet = plant.site.ask("SELECT count(*) FROM alarm_events WHERE change = 'withdrawn'")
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
