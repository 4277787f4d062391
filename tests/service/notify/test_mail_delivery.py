"""From the outbox to a mail server or a webhook, the alerts, and the commands around them."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import pytest

from pvsentry.model.errors import InputError
from pvsentry.service.agents.stages import Stages
from pvsentry.service.alarms import alarm_service
from pvsentry.service.metrics.outbox_metrics import outbox_metrics
from pvsentry.service.notify.critical import Pace
from pvsentry.service.notify.failures import UnreachableError
from pvsentry.service.notify.notifier import Notifier
from pvsentry.service.notify.settings import NotifySettings
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from tests.service.notify.sending import AT_ONCE, Afternoon, outbox, queue, send
from tests.support.mail import OPS, Mailbox, configure, execute, flush, text_of, work_list_of
from tests.support.plants import JUNE_2, ingest, joined, rows, store, stored_alarms, sunny_day

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data:DeprecationWarning")

PASSWORD = "pä55/w@rd"


@pytest.fixture
def hook(monkeypatch):
    """A webhook that gives the statuses in `answers`, and then 200."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.calls.append((self.headers, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(server.answers.pop(0) if server.answers else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.answers, server.url = [], [], f"http://127.0.0.1:{server.server_port}/s3cret"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("scheme", ["smtp+starttls", "smtps"])
@pytest.mark.parametrize("password", ["plain", PASSWORD])
def test_mail_goes_through_tls_with_a_login_and_only_to_a_server_that_is_trusted(authority, scheme, password):
    signer, path = authority
    login = f"pv@example.com:{quote(password, safe='')}@"
    with Mailbox(scheme, signer.issue_cert("127.0.0.1"), ("pv@example.com", password)) as mailbox:
        with pytest.raises(UnreachableError, match="certificate that is not trusted"):
            send(mailbox.url(login))
        assert mailbox.logins == 0
        with pytest.raises(UnreachableError, match=r"refused the user name or password \(535 \*\*\* is wrong\)"):
            send(f"{mailbox.url('pv:hunter2@')}?ca={path}")
        send(f"{mailbox.url(login)}?ca={path}")
    assert [envelope.mail_from for envelope in mailbox.envelopes] == ["pv@example.com"]


def test_neither_another_hosts_certificate_nor_a_server_without_tls_gets_the_password(authority):
    signer, path = authority
    other = Mailbox("smtp+starttls", signer.issue_cert("mail.example.com"), ("pv", "pw"))
    with other, pytest.raises(UnreachableError, match="mismatch"):
        send(f"{other.url('pv:pw@')}?ca={path}")
    with Mailbox(login=("pv", "pw")) as plain:
        for scheme, complaint in (("smtp+starttls", "does not offer STARTTLS"), ("smtps", "does not speak TLS")):
            with pytest.raises(UnreachableError, match=complaint):
                send(plain.url("pv:pw@").replace("smtp", scheme))
    assert other.logins == plain.logins == 0


@pytest.mark.parametrize(
    ("setting", "value", "complaint"),
    [
        ("smtp_url", "smtp://pv:hunter2@mail.example.com", "in the clear"),
        ("smtp_url", "smtps://pv:hunter2/x@mail.example.com", "percent-encoded"),
        ("smtp_url", "smtps://pv:25?hunter2@mail.example.com", "percent-encoded"),
        ("smtp_url", "pv:hunter2@mail.example.com:587", "must look like"),
        ("smtp_url", "smtps://pv:hunter2@mail.example.com?verify=no", "unknown option"),
        ("smtp_url", "smtps://pv:hunter2@mail.example.com?ca=missing.pem", "cannot load missing.pem"),
        ("webhook_url", "chat.example.com/hunter2", "PVSENTRY_WEBHOOK_URL"),
        ("console_url", "https://pv:hunter2@pv.example.com", "PVSENTRY_CONSOLE_URL"),
        ("console_url", "javascript:alert(1)", "PVSENTRY_CONSOLE_URL"),
        ("mail_to", "ops@example.com\r\nBcc: x@example.com", "PVSENTRY_MAIL_TO"),
        ("mail_from", "pvsentry", "PVSENTRY_MAIL_FROM"),
    ],
)
def test_a_bad_setting_is_named_and_its_secret_is_not(setting, value, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        NotifySettings.parse(**{setting: value})
    assert "hunter2" not in str(caught.value)


def test_each_recipient_gets_a_mail_once_whoever_else_is_deferred_or_refused(postgres, mailbox):
    notify = NotifySettings.parse(smtp_url=mailbox.url())
    queue(postgres, notify, [OPS, "later@example.com", "gone@example.com"])
    mailbox.answers = {"later@example.com": "451 greylisted", "gone@example.com": "550 unknown", "QUIT": "421 busy"}
    flush(postgres, notify)
    assert outbox(postgres) == [("waiting", 1, ["later@example.com", "gone@example.com"])]
    del mailbox.answers["later@example.com"]
    flush(postgres, notify)
    assert outbox(postgres) == [("failed", 2, ["gone@example.com"])]
    queue(postgres, notify)
    flush(postgres, notify)
    assert outbox(postgres)[1] == ("sent", 1, []), "a rude goodbye does not unsend a mail"
    assert [envelope.rcpt_tos for envelope in mailbox.envelopes] == [[OPS], ["later@example.com"], [OPS]]


def test_waits_double_up_to_ten_minutes_and_end_after_three_days(postgres, mailbox):
    notify, waits = NotifySettings.parse(smtp_url=mailbox.url()), []
    mailbox.answers = {"DATA": "452 disk full"}
    queue(postgres, notify)
    for _ in range(9):
        ((before,),) = rows(postgres, "SELECT now()")
        flush(postgres, notify)
        ((due, after),) = rows(postgres, "SELECT due_at, now() FROM dispatches")
        waits.append(((due - after).total_seconds(), (due - before).total_seconds()))
    assert all(
        low <= wait <= high for wait, (low, high) in zip([5, 10, 20, 40, 80, 160, 320, 600, 600], waits, strict=True)
    )
    execute(postgres, "UPDATE dispatches SET queued_at = now() - interval '73 hours'")
    flush(postgres, notify)
    with postgres.connection() as connection:
        samples = {
            (s.name, s.labels["channel"]): s.value for family in outbox_metrics(connection) for s in family.samples
        }
    assert {key: value for key, value in samples.items() if value} == {("pvsentry_outbox_failed", "mail"): 1}


def test_a_wrong_password_is_tried_once_for_all_mails_and_four_senders_send_each_once(postgres):
    with Mailbox(login=("pv", "right")) as mailbox:
        wrong, right = (NotifySettings.parse(smtp_url=mailbox.url(f"pv:{word}@")) for word in ("wrong", "right"))
        queue(postgres, right, copies=20)
        flush(postgres, wrong)
        assert mailbox.logins == 2, "one connection, which tries PLAIN and LOGIN"
        with ThreadPoolExecutor(4) as senders:
            list(senders.map(flush, [postgres] * 4, [right] * 4))
    assert len({mail["Message-ID"] for mail in mailbox.mails}) == len(mailbox.mails) == 20


def test_an_event_across_the_plant_is_one_message_though_its_devices_report_in_turn(postgres, mailbox, hook):
    notify, plant = NotifySettings.parse(smtp_url=mailbox.url(), webhook_url=hook.url, mail_to=OPS), Afternoon(postgres)
    configure(postgres, mail={"critical_to": ["phone@example.com"]})
    dead = [(device, name) for device in "ABC" for name in "123"]
    plant.report("ABC", 11)
    for device in "ABC":
        plant.report(device, 11.25, dead=dead, dead_from=11.05)
        Notifier(postgres, notify, Pace(pause=timedelta(hours=1))).write_alerts()
        assert outbox(postgres) == []
        Notifier(postgres, notify, AT_ONCE).write_alerts()
    hook.answers = [503]
    for channel in ("mail", "webhook", "webhook"):
        flush(postgres, notify, channel)
    assert mailbox.subjects == ["Critical at default: Open string, 9 inputs on 3 devices"]
    assert mailbox.envelopes[0].rcpt_tos == ["phone@example.com"]
    assert "B inputs 1-3. Since 11:05." in text_of(mailbox.mails[0])
    assert len(work_list_of(mailbox.mails[0])) == 9
    (first, _), (second, body) = hook.calls
    assert first["Idempotency-Key"] == second["Idempotency-Key"]
    assert (body["event"], body["count"]) == ("critical_alarms", 9)
    assert sorted((alarm["device"], alarm["input"]) for alarm in body["alarms"]) == dead


def test_a_string_that_flaps_or_is_in_hand_calls_nobody_again_and_a_later_fault_is_told_at_once(postgres, mailbox):
    notify, plant = NotifySettings.parse(smtp_url=mailbox.url(), mail_to=OPS), Afternoon(postgres)

    def alerts():
        Notifier(postgres, notify, AT_ONCE).write_alerts()
        flush(postgres, notify)
        return [subject.rpartition(", ")[2] for subject in mailbox.subjects]

    plant.report("A", 10.5, dead=[("A", "1")], dead_from=10)
    assert alerts() == ["A input 1"]
    plant.report("B", 10.5, dead=[("B", "2"), ("B", "7")], dead_from=10)
    with postgres.connection() as connection:
        alarm_service.acknowledge(connection, max(alarm.id for alarm in stored_alarms(postgres)), "Ana")
        connection.execute(
            """INSERT INTO alarm_events (plant_id, alarm_id, change, notify, alarm)
               SELECT plant_id, alarm_id, 'reopened', true, alarm FROM alarm_events WHERE alarm ->> 'device' = 'A'"""
        )
    assert alerts() == ["A input 1", "B input 2"]


def test_a_device_with_a_gap_holds_up_no_alert(postgres, mailbox):
    notify, plant = NotifySettings.parse(smtp_url=mailbox.url(), mail_to=OPS), Afternoon(postgres)
    plant.report("ABC", 11)
    plant.report("AB", 11.25, dead=[("A", "1")], dead_from=11.05)
    Notifier(postgres, notify, AT_ONCE).write_alerts()
    assert len(outbox(postgres)) == 1


def test_devices_that_do_not_report_in_their_turn_are_waited_for_only_briefly(postgres, mailbox):
    notify, plant = NotifySettings.parse(smtp_url=mailbox.url(), mail_to=OPS), Afternoon(postgres)
    plant.report("ABC", 11)
    plant.report("A", 11.25, dead=[("A", "1")], dead_from=11.05)
    for seconds, alerts in ((10, 0), (25, 1)):
        execute(postgres, f"UPDATE alarm_events SET at = now() - interval '{seconds} seconds'")
        Notifier(postgres, notify).write_alerts()
        assert len(outbox(postgres)) == alerts


def test_a_device_whose_backlog_arrives_after_the_others_is_no_alert_and_a_silent_one_is(postgres, mailbox):
    notify, plant = NotifySettings.parse(smtp_url=mailbox.url(), mail_to=OPS), Afternoon(postgres)
    configure(postgres, mail={"alert_from": "major"})
    plant.report("ABC", 10)
    plant.report("A", 12)
    list(AnalysisScheduler(postgres, None).settle(1))
    Notifier(postgres, notify, AT_ONCE).write_alerts()
    assert (len(stored_alarms(postgres)), outbox(postgres)) == (2, [])
    plant.report("B", 12)
    execute(postgres, "UPDATE alarm_events SET at = now() - interval '6 minutes'")
    Notifier(postgres, notify, AT_ONCE).write_alerts()
    flush(postgres, notify)
    assert [subject.rpartition(", ")[2] for subject in mailbox.subjects] == ["C"]


@pytest.mark.parametrize(("least", "alerts"), [("critical", 0), ("major", 1)])
def test_a_plant_chooses_whether_a_sudden_partial_loss_is_an_alert(postgres, mailbox, least, alerts):
    notify, plant = NotifySettings.parse(smtp_url=mailbox.url(), mail_to=OPS), Afternoon(postgres)
    configure(postgres, mail={"alert_from": least})
    ingest(postgres, joined(*(sunny_day(plant.today - timedelta(days), zone=plant.zone) for days in (3, 2, 1))))
    today = sunny_day(plant.today, zone=plant.zone)
    times = today.devices[0].times
    today.devices[1].output[60:, 2] *= 0.7
    store(postgres, today.between(times[0], times[65]))
    Stages(postgres, None).catch_up()
    Notifier(postgres, notify, AT_ONCE).write_alerts()
    flush(postgres, notify)
    assert [subject.partition(" ")[0] for subject in mailbox.subjects] == ["Major"] * alerts


def test_a_backfill_alerts_nobody_and_a_webhook_that_refuses_keeps_its_secret(postgres, hook):
    notify = NotifySettings.parse(webhook_url=hook.url)
    ingest(postgres, joined(sunny_day(), sunny_day(JUNE_2.replace(day=3), dead=[("B", "3")])))
    Notifier(postgres, notify, AT_ONCE).write_alerts()
    assert [alarm.fault.severity for alarm in stored_alarms(postgres)] == ["critical"]
    assert outbox(postgres) == []
    queue(postgres, notify)
    execute(postgres, "UPDATE dispatches SET channel = 'webhook', content = '{}'")
    hook.answers = [404]
    flush(postgres, notify, "webhook")
    assert rows(postgres, "SELECT state, error FROM dispatches") == [
        ("failed", f"the webhook at 127.0.0.1:{hook.server_port} answered 404 Not Found")
    ]


def test_report_mails_a_day_on_request_and_what_cannot_be_sent_is_kept_once(postgres, command, tmp_path):
    ingest(postgres, sunny_day(dead=[("B", "3")], dead_from=12))
    mailbox = Mailbox()
    with pytest.raises(InputError, match="needs PVSENTRY_SMTP_URL"):
        command("report", "--email", OPS)
    with pytest.raises(InputError, match="--email: 'ops' is no mail address"):
        command("report", "--email", "ops", smtp=mailbox.url())
    for number in (1, 2):
        with pytest.raises(InputError, match=f"Connection refused.*mail retry {number}"):
            command("report", "--email", OPS, smtp=mailbox.url())
    (waiting,) = json.loads(command("mail", "list", "--json").stdout)["dispatches"]
    assert (waiting["state"], waiting["unreached"]) == ("waiting", [OPS])
    assert command("mail", "retry", "--all", smtp=mailbox.url()).exit_code == 2
    with pytest.raises(InputError, match="nothing unsent has the id 1"):
        command("mail", "discard", 1, 2)
    with mailbox:
        assert "Sent 1;" in command("mail", "retry", 2, smtp=mailbox.url()).stdout
        printed = command("report", "--email", OPS, "--json", "--out", tmp_path / "out", smtp=mailbox.url()).stdout
        command("report", "--date", "2025-06-03", "--email", OPS, smtp=mailbox.url())
        assert OPS in command("mail", "test", OPS, smtp=mailbox.url()).stdout
    assert json.loads(printed)["days"][0]["date"] == "2025-06-02"
    assert [subject[:29] for subject in mailbox.subjects] == [
        *["default, 2 Jun: 1 new fault, "] * 2,
        "default, 3 Jun: no data, 1 cr",
        "A test from pvsentry",
    ]
    assert "B input 3" in (tmp_path / "out" / "mail.html").read_text()
    assert command("mail", "list").stdout == "Nothing waits.\n"


def test_what_is_ninety_days_old_is_forgotten_unless_it_still_waits(postgres, mailbox):
    notify = NotifySettings.parse(smtp_url=mailbox.url())
    queue(postgres, notify, copies=2)
    flush(postgres, notify)
    queue(postgres, notify)
    execute(postgres, "UPDATE dispatches SET queued_at = now() - interval '91 days' WHERE id <> 2")
    execute(postgres, "INSERT INTO daily_reports VALUES (1, '2025-01-01'), (1, '2025-03-31'), (1, '2025-06-02')")
    Notifier(postgres, notify).forget()
    assert rows(postgres, "SELECT id FROM dispatches ORDER BY id") == [(2,), (3,)]
    assert rows(postgres, "SELECT min(day)::text, count(*) FROM daily_reports") == [("2025-03-31", 2)]
