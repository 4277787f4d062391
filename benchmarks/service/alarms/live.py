"""Simulated days lived through by the service's agents and its analysis, as fast as they can take them."""

import multiprocessing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.service.deployment import Deployment, deployment
from pvsentry.model.readings import Readings
from pvsentry.model.transport.kafka_cluster import parse_cluster
from pvsentry.model.transport.messages import Message, messages_of
from pvsentry.service.agents.stages import Stages
from pvsentry.service.background import Background
from pvsentry.service.ingest.intake import Intake
from pvsentry.service.scheduling import day_runs
from pvsentry.storage.engine.database import open_database
from pvsentry.storage.measurements.dead_letters import RawMessage
from pvsentry.storage.plants import lock_plant
from pvsentry.streams.worker import Worker

WORKERS = 2
SESSION_SECONDS = 60


class LivePlant:
    """The service would pace its analyses by the real clock, so they are started from here."""

    def __init__(self, site: Deployment) -> None:
        self.site = site
        self._stages, self._intake = Stages(site.database, None), Intake(site.database)
        self._intake.on_stored = self._stages.devices.note
        self._plant_id = 0

    def add_history(self, readings: Readings) -> None:
        self._plant_id = self.site.add_plant("plant", readings)
        self.close_days()

    def live_through(self, readings: Readings, round_span: np.timedelta64, rounds_an_analysis: int) -> None:
        """Send a day's rows in rounds, each once the last has been judged."""
        times = readings.devices[0].times
        for number, start in enumerate(np.arange(times[0] - round_span, times[-1] + round_span, round_span), 1):
            self._judge(list(messages_of("plant", readings.between(start, start + round_span))))
            if number % rounds_an_analysis == 0:
                self._analyse_changes()
        self._analyse_changes()

    def close_days(self) -> None:
        self.site.analyse(self._plant_id)

    def _judge(self, messages: Sequence[Message]) -> None:
        if self.site.producer is None:
            self._intake.accept(RawMessage(message.encode(), "live") for message in messages)
            self._stages.plants.judge(self._stages.devices.score())
        else:
            self.site.send(messages)
            self.site.wait_until_judged(messages)

    def _analyse_changes(self) -> None:
        """Unlike `close_days`, this leaves the newest day open."""
        with self.site.database.connection() as connection:
            plant = lock_plant(connection, self._plant_id, wait=True)
            assert plant is not None
            for day in list(day_runs.changed_days(connection, plant)):
                day_runs.run_day(connection, plant, day, None)


@contextmanager
def live_plant(*, fleet: bool) -> Iterator[LivePlant]:
    """On the embedded database, or with two workers on Kafka and TimescaleDB."""
    with deployment(fleet=fleet) as site, _out_of_time():
        for _ in range(WORKERS * fleet):
            worker = multiprocessing.get_context("spawn").Process(target=_work, args=(site.settings, site.folder))
            worker.start()
            site.stack.callback(worker.join)
            site.stack.callback(worker.terminate)
        site.wait_for_members(WORKERS)
        yield LivePlant(site)


def _work(settings: dict[str, str], folder: Path) -> None:
    with open_database(settings["PVSENTRY_DATABASE_URL"], folder) as database, _out_of_time():
        Worker(database, parse_cluster(settings["PVSENTRY_KAFKA"]), Background(), SESSION_SECONDS, None).run()


@contextmanager
def _out_of_time() -> Iterator[None]:
    """The days are in the past, about which nobody would be called, and no real time passes between rounds."""
    with (
        patch("pvsentry.pipeline.alarms.NEWS_FOR", timedelta.max),
        patch("pvsentry.service.agents.device_agent.REST", 0),
    ):
        yield
