"""Minutes from a fault's onset to its alarm, through the running service.

python -m benchmarks.service.alarms.times runs `serve` on the embedded database, and with --fleet two workers on Kafka
and TimescaleDB. Each minute's rows are sent once those of the minute before have been judged. A time is the minutes
of rows that the alarm needed, plus the seconds that the service took over the last of them, plus those that an alert
takes to reach the webhook, which are measured once, on a quiet plant.
"""

import argparse
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np

from benchmarks.service.alarms.cases import ONSETS_WITHIN, Case, quiet_case, roof_cases, simulated_cases
from benchmarks.service.deployment import MINUTE, Deployment, deployment, moved, shift_to_now
from infra.services.program import wait_until
from pvsentry.model.alarms import Subject
from pvsentry.model.transport.messages import messages_of

OPEN_TARGET, DROP_TARGET = 6, 20
ROUNDS = ONSETS_WITHIN // MINUTE + 30
TOLD = """SELECT p.name, alarm ->> 'device', alarm ->> 'input' FROM alarm_events JOIN plants p ON p.id = plant_id
          WHERE notify AND alarm ->> 'severity' IN ('major', 'critical')"""
SENT = "SELECT count(*) FROM dispatches d JOIN plants p ON p.id = plant_id WHERE state = 'sent' AND p.name = %s"


def begin(site: Deployment, case: Case) -> Case:
    """Move a case so that its last round is now, and store and analyse all that comes before its first."""
    shift = shift_to_now(case.start + (ROUNDS + 7) * MINUTE)
    today, start = moved(case.today, shift), case.start + shift
    site.add_plant(case.name, replace(moved(case.history, shift), zone=today.zone))
    site.analyse(site.add_plant(case.name, today.between(start - 1440 * MINUTE, start)))
    return replace(
        case, today=today, start=start, faults=tuple(replace(it, onset=it.onset + shift) for it in case.faults)
    )


def follow(site: Deployment, cases: list[Case]) -> dict[tuple[str, Subject], float]:
    """When each subject was first told of, in minutes after its case's start."""
    told = {(plant, Subject(*subject)): -np.inf for plant, *subject in site.rows(TOLD)}
    for minute in range(ROUNDS):
        spans = ((case, case.start + minute * MINUTE) for case in cases)
        messages = [it for case, now in spans for it in messages_of(case.name, case.today.between(now, now + MINUTE))]
        began = time.monotonic()
        site.send(messages)
        site.wait_until_judged(messages)
        seconds = time.monotonic() - began
        for plant, *subject in site.rows(TOLD):
            # A row is sent as soon as it is taken, which need not be at the end of its minute.
            own = (it for it in messages if it.type == "readings" and (it.plant, it.device) == (plant, subject[0]))
            late = max((it.times[-1] % 60 for it in own), default=60)
            told.setdefault((plant, Subject(*subject)), minute + (late + seconds) / 60)
    return told


@contextmanager
def webhook() -> Iterator[str]:
    """The address of one that takes every call."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def seconds_to_alert(site: Deployment, case: Case) -> float:
    """From the row that makes an open string sure until the webhook has its alert, in real time."""
    now = case.start + ROUNDS * MINUTE
    rows = case.today.between(now, now + 7 * MINUTE)
    log = next(log for log in rows.devices if len(log.times) == 7 and log.output[0, 0] > 2)
    log.output[:, 0] = 0
    began, sent = time.monotonic(), site.ask(SENT, case.name)
    site.send(list(messages_of(case.name, rows)))
    wait_until(lambda: site.ask(SENT, case.name) > sent)
    return time.monotonic() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleet", action="store_true")
    parser.add_argument("--set", choices=["development", "test"], default="test")
    options = parser.parse_args()
    cases = list(simulated_cases(options.set))
    cases.insert(0, quiet_case())
    if folder := os.environ.get("PVSENTRY_FIELD_DATA"):
        cases += roof_cases(Path(folder), options.set)
    with webhook() as address, deployment(fleet=options.fleet) as site:
        site.settings |= {"PVSENTRY_WEBHOOK_URL": address, "no_proxy": "127.0.0.1"}
        begun = [begin(site, case) for case in cases]
        site.start(workers := 1 + options.fleet)
        site.wait_for_members(workers)
        wait_until(
            lambda: not site.ask("SELECT count(*) FROM devices WHERE id NOT IN (SELECT device_id FROM live_checks)")
        )
        told = follow(site, begun)
        alert = seconds_to_alert(site, begun[0])
    minutes = defaultdict(list)
    for case in begun:
        for fault in case.faults:
            waited = told.pop((case.name, fault.subject), np.inf) - (fault.onset - case.start) / MINUTE
            if waited > -np.inf:
                minutes["real roof" if case.real else "simulated", fault.kept].append(waited)
    met = True
    print("Plants, loss: faults; in time; minutes at the median, the 90th percentile and the worst; never told")
    for (plants, kept), own in sorted(minutes.items()):
        waited = np.sort(own) + alert / 60
        in_time = int((waited <= (DROP_TARGET if kept else OPEN_TARGET)).sum())
        found = waited[np.isfinite(waited)]
        median, ninety = waited[len(waited) // 2], waited[int(0.9 * len(waited))]
        spread = f"{median:.1f}, {ninety:.1f}, {found.max():.1f}"
        print(f"  {plants}, {1 - kept:.0%}: {len(waited)}; {in_time}; {spread}; {len(waited) - len(found)}")
        met &= in_time >= 0.9 * len(waited) or plants != "simulated"
    print(f"From the last row to the alert: {alert:.1f} s, which those times include")
    print("Others that were told of meanwhile:", sorted(key for key, minute in told.items() if minute > 0) or "none")
    sys.exit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
