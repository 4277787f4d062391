"""Which alarms are told at once, and how those of one event become one message."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from psycopg import Connection

from pvsentry.model.alarms import DEVICE_SILENT, Alarm, AlarmState
from pvsentry.model.results.findings import Severity
from pvsentry.pipeline.alarms import NEWS_FOR, RANK
from pvsentry.reports.mail.alerts import alert_chat, alert_email, alert_text
from pvsentry.reports.mail.day_summary import ListedAlarm, News, PlantHeading
from pvsentry.service.notify.chats import chat_body
from pvsentry.service.notify.settings import NotifySettings
from pvsentry.service.notify.webhook import call_body
from pvsentry.service.scheduling.clocks import present_of
from pvsentry.service.scheduling.day_runs import bounds_of, day_of
from pvsentry.service.scheduling.silence import DEVICE_SILENT_AFTER
from pvsentry.storage.notifications import alerts, daily_reports
from pvsentry.storage.notifications.alerts import UndecidedEvent
from pvsentry.storage.notifications.dispatches import Draft, add_dispatch
from pvsentry.storage.plants import StoredPlant, lock_alarms
from pvsentry.storage.results import alarms

MOST_ALARMS_IN_A_CALL = 200
FLOOD_ALERTS, FLOOD_SPAN = 4, timedelta(minutes=10)
# Devices that log each minute, at different seconds, see one event begin within this of each other.
SAME_ONSET = timedelta(seconds=90)
# An upload of several days is analysed in about this time.
LONGEST_WAIT_FOR_BACKFILL = timedelta(minutes=5)


@dataclass(frozen=True)
class Pace:
    pause: timedelta = timedelta(seconds=5)
    """An event is over once no alarm has joined it for this long, and no other device seems to be part of it."""
    for_the_unheard: timedelta = timedelta(seconds=20)
    """Instead of `pause`, while devices have sent nothing since the onset. They may report in turn, or have a gap."""
    for_suspects: timedelta = timedelta(seconds=70)
    """Instead of `pause`, while a device's rows hint at the same event. Its next row decides."""
    longest_wait: timedelta = timedelta(seconds=130)
    """Two rounds of devices that report each minute, in turn."""
    for_a_backlog: timedelta = timedelta(minutes=3)
    """A silence is held back this long. When a plant's link returns, its first rows make other devices seem silent."""
    in_a_flood: timedelta = timedelta(minutes=3)
    """The least time between two alerts, once there have been FLOOD_ALERTS within FLOOD_SPAN."""
    between_repeats: timedelta = timedelta(hours=12)
    """A loose connector opens its string many times a day."""


def queue_alert(connection: Connection, notify: NotifySettings, plant_id: int, pace: Pace) -> None:
    """Decide on the plant's new events, unless more of their kind may be about to come."""
    if (plant := lock_alarms(connection, plant_id, wait=False)) is None:
        return
    ages = alerts.alert_ages(connection, plant_id, FLOOD_SPAN)
    if len(ages) >= FLOOD_ALERTS and ages[0] < pace.in_a_flood:
        return
    events = alerts.undecided_events(connection, plant_id, NEWS_FOR)
    events = [event for event in events if not event.of_silence or event.age >= pace.for_a_backlog]
    urgent = _urgent(connection, plant, events, pace) if events else []
    wanted = {alarm.id for alarm in urgent}
    telling = [event for event in events if event.alarm_id in wanted]
    alerts.decide(connection, set(events) - set(telling), alerted=False)
    if not urgent or _may_grow(connection, plant, telling, urgent, pace):
        return
    drafts = _drafts(connection, notify, plant, urgent)
    for draft in drafts:
        add_dispatch(connection, plant_id, draft)
    alerts.decide(connection, telling, alerted=bool(drafts))


def _urgent(connection: Connection, plant: StoredPlant, events: Sequence[UndecidedEvent], pace: Pace) -> list[Alarm]:
    """As the alarms are now: one may have cleared or been acknowledged since its event."""
    raised = {event.alarm_id for event in events}
    known = alerts.alerted_subjects(connection, plant.id, pace.between_repeats)
    least = RANK[Severity(plant.settings.mail.alert_from)]
    return [
        alarm
        for alarm in alarms.list_alarms(connection, plant.id)
        if alarm.id in raised
        and not known & {(alarm.subject, alarm.fault.severity), (alarm.subject, Severity.CRITICAL)}
        and RANK[alarm.fault.severity] >= least
        and not alarm.fault.provisional
        and alarm.state in (AlarmState.OPEN, AlarmState.REOPENED)
        and not _has_spoken(connection, plant, alarm)
    ]


def _has_spoken(connection: Connection, plant: StoredPlant, alarm: Alarm) -> bool:
    """Whether a silent device has sent rows that the next analysis will clear its alarm for."""
    if alarm.fault.kind != DEVICE_SILENT or alarm.subject.device is None:
        return False
    since = max(alarm.fault.started_at, alarm.fault.seen_at - DEVICE_SILENT_AFTER)
    return alerts.heard_since(connection, plant.id, alarm.subject.device, since)


def _may_grow(
    connection: Connection, plant: StoredPlant, events: Sequence[UndecidedEvent], urgent: Sequence[Alarm], pace: Pace
) -> bool:
    waited = max(event.age for event in events)
    # A backfill's next day may show that the fault is over.
    _, end = bounds_of(plant, max(alarm.fault.last_day for alarm in urgent))
    if daily_reports.unanalysed_for(connection, plant.id, end, present_of(plant)) is not None:
        return waited < LONGEST_WAIT_FOR_BACKFILL
    if waited >= pace.longest_wait:
        return False
    if (lull := min(event.age for event in events)) < pace.pause:
        return True
    others = alerts.stragglers(connection, plant.id, events[0].onset, SAME_ONSET)
    # A few devices always have a gap. They are waited for only when the event has shown that it spans devices.
    spreads = len({alarm.subject.device for alarm in urgent}) > 1
    unheard = others.unchecked > (0 if spreads else others.sending / 2)
    return (others.suspect > 0 and lull < pace.for_suspects) or (unheard and lull < pace.for_the_unheard)


def _drafts(connection: Connection, notify: NotifySettings, plant: StoredPlant, urgent: Sequence[Alarm]) -> list[Draft]:
    site = PlantHeading(plant.id, plant.name, plant.zone, plant.settings.tariff, notify.console_url)
    items = [ListedAlarm(alarm, News.BACK if alarm.fault.reopenings else News.NEW) for alarm in urgent]
    email = alert_email(site, day_of(plant, max(alarm.fault.seen_at for alarm in urgent)), items)
    drafts = []
    if notify.server is not None and (on_call := notify.on_call(plant.settings)):
        drafts.append(notify.draft("critical", email, on_call))
    if notify.webhook is not None:
        body = call_body(
            "critical_alarms",
            alert_text(site, items),
            plant=plant.name,
            url=site.link() or None,
            count=len(urgent),
            alarms=[alarms.alarm_entry(alarm) for alarm in urgent[:MOST_ALARMS_IN_A_CALL]],
        )
        drafts.append(Draft(kind="critical", channel="webhook", subject=email.subject, content=body))
    if notify.chats is not None and (labels := notify.chats.labels_for(connection, plant.id)):
        body = chat_body(*alert_chat(site, items), urgent=True, link=site.link())
        drafts.append(Draft(kind="critical", channel="apprise", subject=email.subject, content=body, recipients=labels))
    return drafts
