from dataclasses import replace

from pvsentry.model.alarms import Subject
from pvsentry.model.transport.messages import messages_of
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.work import jobs
from tests.support.dusty import Field
from tests.support.mail import configure
from tests.support.plants import ingest, push, sunny_day
from tests.web.browsing import API, PLANT, read, submit


def test_a_job_is_marked_done_and_unmarked_through_the_api(client, dead_string):
    (job,) = client.get(f"{PLANT}/jobs").json()
    assert (job["id"], job["state"], job["subjects"]) == (1, "open", [{"device": "A", "input": "3"}])
    assert client.post(f"{API}/alarms/1/done", json={"at": "2025-06-01T10:00"}).status_code == 409
    assert client.post(f"{API}/alarms/1/done").json()["state"] == "waiting"
    assert client.post(f"{API}/alarms/1/done", json={"note": "Fuse"}).json() == client.get(f"{PLANT}/repairs").json()[0]
    assert client.get(f"{PLANT}/jobs").json()[0]["repair"]["note"] == "Fuse"
    assert client.delete(f"{API}/alarms/1/done").status_code == 204
    assert client.get(f"{PLANT}/jobs").json() == [job]
    assert "needs a pyranometer" in client.post(f"{PLANT}/washed").json()["detail"]


def test_the_account_of_a_month_is_a_page_a_table_and_json(client, dead_string):
    assert "Not known without an irradiance sensor" in read(client, "/plants/1/account").text
    assert "A input 3" in read(client, "/plants/1/account.html", month="2025-06").text
    assert len(client.get("/plants/1/account.csv").text.splitlines()) == 2
    account = client.get(f"{PLANT}/account", params={"month": "2025-06"}).json()["account"]
    assert (account["expected_kwh"], account["lost_kwh"]["faults"] > 20) == (None, True)
    statuses = [client.get(f"{PLANT}/account", params={"month": it}).status_code for it in ("2025-07", "June")]
    assert statuses == [404, 422]


def test_the_button_on_an_alarm_accepts_a_change_and_takes_that_back(client, postgres):
    plant = Field(6)
    plant.health[4:, 1, :, 1] = 0.85
    ingest(postgres, plant.readings())
    assert "/alarms/1/accept" in read(client, "/alarms/1").values("form", "action")
    assert "Accepted by operator" in submit(client, "/alarms/1/accept").text
    assert client.get(f"{PLANT}/jobs").json() == []
    assert client.delete(f"{API}/alarms/1/accept").json()["state"] in ("open", "reopened")


def test_plants_are_ranked_by_what_can_be_won_back_in_money(client, postgres):
    for name, price, dead in (("Cheap", 0.05, "123"), ("Dear", 0.4, "1"), ("Well", 0.4, "")):
        plant = configure(postgres, name, tariff={"price_per_kwh": price, "currency": "EUR"})
        push(postgres, messages_of(name, sunny_day(dead=[("A", each) for each in dead], dead_from=10, minutes=10)))
        list(AnalysisScheduler(postgres, None).settle(plant.id))
    text = read(client, "/").text
    assert text.index("Dear") < text.index("Cheap") < text.index("Well")
    cheap, dear, well = (plant["to_win_back_kwh"] for plant in client.get(f"{API}/plants").json())
    assert (round(cheap / dear), well) == (3, 0)


def test_the_card_of_a_job_on_many_devices_names_each_of_them(client, dead_string, monkeypatch):
    def on_five_devices(connection, plant):
        return [
            replace(job, subjects=tuple(Subject(name, None) for name in "ABCDE")) for job in real(connection, plant)
        ]

    real = jobs.list_jobs
    monkeypatch.setattr(jobs, "list_jobs", on_five_devices)
    assert "A; B; C; D; E" in read(client, "/plants/1/jobs").text
