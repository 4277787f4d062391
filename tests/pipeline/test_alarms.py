"""A subject's days are written as a word, a letter a day: see DAYS, with `.` for a well day and `?` for no verdict."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvsentry.detectors.faults.symptom import Rule
from pvsentry.model.alarms import SCAN_FAULT, Change, Observation, Subject, SubjectHistory
from pvsentry.model.errors import InputError
from pvsentry.model.results.findings import Kind, Severity
from pvsentry.pipeline.alarms import acknowledge, faults_of, reconcile, snooze, wake

FIRST = date(2025, 6, 1)
DAYS = {
    "O": (Kind.OPEN_STRING, Severity.CRITICAL, True),
    "o": (Kind.OPEN_STRING, Severity.CRITICAL, False),
    "s": (Kind.FIXED_SHADING, Severity.MINOR, False),
    "S": (Kind.FIXED_SHADING, Severity.MAJOR, False),
    "h": (Kind.HOT_SPOT, Severity.MINOR, True),
    "u": (Kind.UNCLASSIFIED, Severity.MINOR, True),
    "i": (Kind.INTERMITTENT_STRING, Severity.MAJOR, False),
    "V": (SCAN_FAULT, Severity.MAJOR, True),
}


def day(index):
    return FIRST + timedelta(index)


def evening(index):
    return datetime.combine(day(index), time(18), UTC)


def observation(index, letter):
    kind, severity, ongoing = DAYS[letter]
    figures = {"confidence": 0.9, "loss_kwh": 2.0, "loss_ah": 3.0, "evidence": f"day {index}", "action": ""}
    times = {"day": day(index), "started_at": evening(index), "seen_at": evening(index)}
    return Observation(kind=kind, severity=severity, ongoing=ongoing, **times, **figures)


def history(word, **more):
    return SubjectHistory(
        observations=tuple(observation(index, letter) for index, letter in enumerate(word) if letter in DAYS),
        judged=frozenset(day(index) for index, letter in enumerate(word) if letter not in "?V"),
        **more,
    )


class Desk:
    """One subject's alarms, kept as the database keeps them."""

    def __init__(self, word=""):
        self.alarms, self.issued = {}, 0
        self.see(word)

    @property
    def alarm(self):
        (alarm,) = self.alarms.values()
        return alarm

    def see(self, word, now=None, **more):
        faults = faults_of(history(word, **more))
        transitions = reconcile(Subject("A", "1"), list(self.alarms.values()), faults, now or evening(len(word) - 1))
        return [(step.change, step.notify) for step in map(self.apply, transitions) if step.change]

    def apply(self, transition):
        alarm = transition.alarm
        if alarm.id is None:
            self.issued += 1
            alarm = replace(alarm, id=self.issued)
        self.alarms[alarm.id] = alarm
        if transition.change is Change.WITHDRAWN:
            del self.alarms[alarm.id]
        return transition


@pytest.mark.parametrize(
    ("word", "spans"),
    [
        ("...", []),
        (".OOO", [(1, None, 0)]),
        ("OO.", [(0, 2, 0)]),
        ("Oo", [(0, 1, 0)]),
        ("O????", [(0, None, 0)]),
        ("O..O", [(0, None, 1)]),
        ("O" + "." * 15 + "O", [(0, 1, 0), (16, None, 0)]),
        ("s..s..", [(0, None, 0)]),
        ("s.?..", [(0, 4, 0)]),
        ("shus", [(0, None, 0)]),
        ("sOOOOo", [(0, None, 0), (1, 5, 0)]),
        ("V", [(0, None, 0)]),
        ("sV", [(0, None, 0)]),
        ("o.V", [(0, 0, 0), (2, None, 0)]),
    ],
)
def test_days_become_faults_with_their_first_day_clearing_and_reopenings(word, spans):
    expected = [(day(first), None if cleared is None else day(cleared), again) for first, cleared, again in spans]
    assert [(f.first_day, f.cleared_on, f.reopenings) for f in faults_of(history(word))] == expected


def test_a_lasting_fault_is_one_alarm_with_its_loss_summed():
    desk = Desk()
    changes = [desk.see("O" * days) for days in range(1, 6)]
    assert changes == [[(Change.OPENED, True)], [], [], [], []]
    assert (desk.alarm.id, desk.alarm.fault.days, desk.alarm.fault.loss_kwh) == (1, 5, 10.0)


def test_a_morning_does_not_clear_shade_but_does_clear_an_open_string():
    assert faults_of(history("s...", unfinished=frozenset({day(3)})))[0].cleared_on is None
    assert faults_of(history("O.", unfinished=frozenset({day(1)})))[0].cleared_on == day(1)


def test_the_live_check_overrules_a_days_analysis_that_is_older():
    assert faults_of(history(".", live=(observation(0, "O"),)))[0].cleared_on is None
    assert faults_of(history("o", live=(observation(0, "O"),)))[0].cleared_on is None


def test_a_brief_stop_beside_a_closed_days_partial_loss_is_a_fault_of_its_own():
    faults = faults_of(history("h", live=(observation(0, "o"),)))
    assert [(it.kind, it.cleared_on) for it in faults] == [(Kind.HOT_SPOT, None), (Kind.OPEN_STRING, day(0))]


def so_far(index):
    return {"unfinished": frozenset({day(index)})}


def test_a_partial_loss_is_provisional_and_calls_nobody_until_its_day_is_closed():
    desk = Desk()
    assert desk.see("s", **so_far(0)) == [(Change.OPENED, False)]
    assert desk.see("S", **so_far(0)) == [(Change.WORSENED, False)]
    assert desk.alarm.fault.provisional
    assert desk.see("S") == [(Change.CONFIRMED, True)]
    assert Desk().see("O", **so_far(0)) == [(Change.OPENED, True)]


def test_a_loss_that_returns_is_provisional_again():
    desk = Desk("s...")
    assert desk.see("s...s", **so_far(4)) == [(Change.REOPENED, False)]
    assert desk.see("s...S") == [(Change.CONFIRMED, True)]


@pytest.mark.parametrize(
    ("rule", "losses", "provisional"),
    [
        (Rule.BELOW_OWN_RECORD, [0.03, 0.04], True),
        (Rule.BELOW_OWN_RECORD, [0.03, 0.06, 0.03], True),
        (Rule.BELOW_OWN_RECORD, [0.06, 0.06, 0.03], False),
        (Rule.DEVICE_BELOW_RECORD, [0.06], True),
        (Rule.BELOW_PEERS, [0.04], False),
    ],
)
def test_a_loss_that_a_straying_sensor_could_give_is_provisional_until_it_grows(rule, losses, provisional):
    days = (replace(observation(index, "u"), rule=rule, loss_fraction=loss) for index, loss in enumerate(losses))
    assert faults_of(SubjectHistory(observations=tuple(days)))[0].provisional is provisional


def test_a_device_that_has_not_started_is_provisional_for_the_first_hours_of_its_day():
    def is_provisional(hours, lost, rule=Rule.DEVICE_STOPPED):
        stop = replace(observation(0, "O"), kind=Kind.DEVICE_OUTAGE, rule=rule, loss_fraction=lost)
        stop = replace(stop, started_at=stop.seen_at - timedelta(hours=hours))
        return faults_of(SubjectHistory(observations=(stop,), **so_far(0)))[0].provisional

    assert (is_provisional(1, 1.0), is_provisional(3, 1.0), is_provisional(1, 0.4)) == (True, False, False)
    assert not is_provisional(1, 1.0, Rule.PLANT_STOPPED)


@pytest.mark.parametrize(("loss_ah", "provisional"), [(0.5, True), (4.0, False)])
def test_a_string_that_only_the_first_light_shows_open_is_provisional(loss_ah, provisional):
    seen = replace(observation(0, "O"), rule=Rule.NO_CURRENT, loss_ah=loss_ah)
    seen = replace(seen, started_at=seen.seen_at - timedelta(minutes=40))
    assert faults_of(SubjectHistory(observations=(seen,), **so_far(0)))[0].provisional is provisional


def test_a_bad_morning_does_not_escalate_an_acknowledged_loss():
    desk = Desk("s")
    desk.apply(acknowledge(desk.alarm, "ana"))
    assert desk.see("sS", **so_far(1)) == []
    assert desk.see("sS") == [(Change.ESCALATED, True)]


def test_what_the_plant_agent_is_sure_of_calls_at_once_and_keeps_its_alarm_whatever_it_turns_out_to_be():
    desk, sudden = Desk(), replace(observation(0, "u"), severity=Severity.MAJOR)
    assert desk.see("s", **so_far(0)) == [(Change.OPENED, False)]
    assert desk.see("s", live=(sudden,), **so_far(0)) == [(Change.CONFIRMED, True)]
    assert (desk.alarm.fault.kind, desk.alarm.fault.severity) == (Kind.UNCLASSIFIED, Severity.MAJOR)
    assert desk.see("O") == [(Change.ESCALATED, True)]
    assert (desk.alarm.id, desk.alarm.fault.kind) == (1, Kind.OPEN_STRING)


def test_an_open_string_that_turns_out_to_be_a_loose_contact_keeps_its_alarm_and_not_a_provisional_one():
    desk = Desk("o")
    desk.see("ou", **so_far(1))
    assert desk.see("oi") == [(Change.WITHDRAWN, False), (Change.REOPENED, True)]
    assert (desk.alarm.id, desk.alarm.fault.kind) == (1, Kind.INTERMITTENT_STRING)


def test_every_change_of_severity_is_an_event():
    desk = Desk("S")
    assert desk.see("Ss") == [(Change.EASED, False)]
    assert desk.see("SsS") == [(Change.WORSENED, False)]


def test_a_normal_scan_clears_a_faulty_one_and_well_currents_do_not():
    assert faults_of(history("V....."))[0].cleared_on is None
    assert faults_of(history("V", scanned_well=frozenset({day(4)})))[0].cleared_on == day(4)


def test_one_odd_day_does_not_rename_the_cause():
    assert faults_of(history("sssh"))[0].kind == Kind.FIXED_SHADING
    assert faults_of(history("suuu"))[0].kind == Kind.FIXED_SHADING


def test_acknowledged_shade_stays_quiet_until_it_gets_worse():
    desk = Desk("s")
    desk.apply(acknowledge(desk.alarm, "ana"))
    assert desk.see("s...") == [(Change.CLEARED, False)]
    assert desk.see("s...s") == [(Change.REOPENED, False)]
    assert desk.alarm.state == "acknowledged"
    assert desk.see("s...sS") == [(Change.ESCALATED, True)]
    assert desk.alarm.state == "reopened"


def test_an_acknowledged_alarm_speaks_up_when_its_cause_changes():
    desk = Desk("s")
    desk.apply(acknowledge(desk.alarm, "ana"))
    assert desk.see("shh") == [(Change.CHANGED, True)]
    assert desk.alarm.state == "open"


def test_a_string_that_opens_again_is_news_even_if_it_was_acknowledged():
    desk = Desk("O")
    desk.apply(acknowledge(desk.alarm, "ana"))
    desk.see("O.")
    assert desk.see("O.O") == [(Change.REOPENED, True)]


def test_a_snooze_holds_through_a_reopening_and_ends_with_a_call():
    desk = Desk("O")
    desk.apply(snooze(desk.alarm, evening(2)))
    desk.see("O.")
    assert desk.see("O.O") == [(Change.REOPENED, False)]
    woken = wake(desk.alarm, evening(2))
    assert (woken.change, woken.notify, woken.alarm.state) == (Change.WOKE, True, "reopened")


def test_a_cleared_alarm_cannot_be_acknowledged():
    with pytest.raises(InputError, match="cleared on 2025-06-02"):
        acknowledge(Desk("O.").alarm, "ana")


def test_nobody_is_called_about_the_past():
    assert Desk().see("OOO", now=evening(30)) == [(Change.OPENED, False)]


def test_late_data_extends_an_alarm_backwards_or_withdraws_it():
    desk = Desk("??O")
    assert desk.see("OOO") == []
    assert (desk.alarm.id, desk.alarm.fault.first_day) == (1, FIRST)
    assert desk.see("...") == [(Change.WITHDRAWN, False)]


@given(st.text("OosShuV..?", min_size=1, max_size=30), st.randoms())
def test_the_order_in_which_days_arrive_changes_no_alarm(word, chance):
    desk, known = Desk(), ["?"] * len(word)
    for index in chance.sample(range(len(word)), len(word)):
        known[index] = word[index]
        desk.see("".join(known))
    kept = sorted((alarm.fault for alarm in desk.alarms.values()), key=lambda fault: (fault.first_day, fault.kind))
    assert kept == faults_of(history(word))


def losing(word, *shares):
    seen = zip(history(word).observations, shares, strict=True)
    return replace(history(word), observations=tuple(replace(it, loss_fraction=share) for it, share in seen))


def test_a_dark_day_on_which_a_dead_string_gave_nothing_is_no_repair():
    assert [fault.reopenings for fault in faults_of(losing("OoO", 1, 1, 1))] == [0]
    assert [fault.reopenings for fault in faults_of(losing("OoO", 1, 0.6, 1))] == [1]


def test_deep_shade_that_holds_a_string_at_nothing_for_a_while_stays_one_fault():
    assert [(it.kind, it.days) for it in faults_of(losing("SoSoS", *[0.6] * 5))] == [(Kind.FIXED_SHADING, 5)]
    for word, share in (("SOS", 0.6), ("sos", 0.05)):
        assert [it.kind for it in faults_of(losing(word, *[share] * 3))] == [Kind.FIXED_SHADING, Kind.OPEN_STRING]


def test_a_loose_contact_is_one_alarm_on_its_days_of_few_drops_too_and_critical_once_it_stays_open():
    desk = Desk("o")
    assert [change for change, _ in desk.see("oi")] == [Change.REOPENED]
    assert desk.see("oio") == [(Change.WORSENED, False)]
    desk.see("oio" + "O" * 20)
    assert (desk.issued, desk.alarm.fault.kind, desk.alarm.fault.days) == (1, Kind.OPEN_STRING, 23)


def test_some_strings_of_an_input_that_turn_out_to_be_shade_are_one_alarm():
    first, *later = history("OSSS").observations
    partly_open = replace(history("OSSS"), observations=(replace(first, rule=Rule.WHOLE_STRINGS_MISSING), *later))
    assert [(fault.kind, fault.days) for fault in faults_of(partly_open)] == [(Kind.FIXED_SHADING, 4)]
