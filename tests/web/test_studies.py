import csv

import pytest
from django.utils import timezone

from tests.web.studies import prepared_study
from thriftyweb.jobs.models import Job
from thriftyweb.studies import enrolment
from thriftyweb.studies.models import Participant, Study

NEW = {"name": "Pilot", "consent_text": "Yes?"}


def enrolled(study):
    (person := Participant(study=study)).issue_link()
    enrolment.consent(person.pk)
    person.refresh_from_db()
    return person


def played(study, successes, rating=None):
    person, counts = enrolled(study), {"robot_actions": 7, "supervisor_actions": 3}
    robots = [counts | {"successes": successes}, {"robot_actions": 8, "idle_ticks": 2}]
    person.trials.update(robots=robots, ticks=10, pairs=4, finished_at=timezone.now())
    if rating:
        scales = ("mental_demand", "frustration")
        person.answers = {f"{n}:{scale}": rating - 1 for n in (1, 2) for scale in scales}
        person.finished_at = timezone.now()
        person.save()


def test_what_is_left_out_is_as_in_the_paper(api_of, administrator):
    assert api_of(administrator).post("/api/v1/studies", NEW, "application/json").status_code == 201
    study = Study.objects.get()
    assert (study.robots, study.ticks, study.is_doubled, study.is_noisy) == (3, 350, True, True)
    assert [each.algorithm for each in study.conditions.all()] == ["hg", "safe", "lazy", "thrifty"]


@pytest.mark.parametrize(
    "wrong",
    [
        {"robots": 0},
        {"ticks": 10**6},
        {"conditions": []},
        {"conditions": ["bc"]},
        {"consent_text": ""},
        {"demonstrations": "stored"},
    ],
)
def test_a_bad_setting_is_named(api_of, administrator, wrong):
    response = api_of(administrator).post("/api/v1/studies", NEW | wrong, "application/json")
    assert (response.status_code, Study.objects.count()) == (422, 0)
    assert {problem["loc"][-1] for problem in response.json()["detail"]} == set(wrong)


def test_a_link_says_why_it_does_not_open(client):
    study = prepared_study(state="running")
    path = f"/study/{Participant(study=study).issue_link()}/"
    assert "still being prepared" in client.get(path).text
    Job.objects.update(state="done")
    Study.objects.update(is_open=False)
    assert "no more participants" in client.get(path).text
    assert client.get("/study/wrong/").status_code == 404


def test_the_researchers_words_stay_text(client):
    study = prepared_study(name="<b>Pilot", consent_text="<script>1</script>")
    text = client.get(f"/study/{Participant(study=study).issue_link()}/").text
    assert "&lt;script&gt;1" in text
    assert "<b>Pilot" not in text


def test_whoever_withdraws_leaves_their_order_to_the_next():
    study = prepared_study(["hg", "safe", "lazy", "thrifty"])
    people = [enrolled(study) for _ in range(3)]
    order = list(people[1].trials.values_list("condition", "round"))
    enrolment.withdraw(people[1].pk)
    assert list(enrolled(study).trials.values_list("condition", "round")) == order


def test_the_tables_are_over_those_who_finished_and_the_csv_has_everyone(browser_of, administrator):
    study, browser = prepared_study(["hg", "thrifty"]), browser_of(administrator)
    played(study, successes=2, rating=1), played(study, successes=6, rating=5), played(study, 50)
    context = browser.get(f"/studies/{study.pk}/").context
    assert [
        (label, [cell and str(cell) for cell in cells]) for label, cells in context["tables"][0][1]
    ] == [
        ("HG-DAgger", ["0.0 ± 0.0", "3.0 ± 0.0", "15.0 ± 0.0", None, "4.0 ± 2.8", None]),
        (
            "ThriftyDAgger",
            ["0.0 ± 0.0", "3.0 ± 0.0", "15.0 ± 0.0", "4.0 ± 0.0", "4.0 ± 2.8", "1.0 ± 0.0"],
        ),
    ]
    assert context["plots"][0]["bars"][0]["values"] == [1, 5]
    text = browser.get(f"/api/v1/studies/{study.pk}/results.csv").content.decode("utf-8-sig")
    rows = [(row["throughput"], row["frustration"]) for row in csv.DictReader(text.splitlines())]
    assert rows == [("2", "1")] * 2 + [("6", "5")] * 2 + [("50", "")] * 2


def test_a_new_link_keeps_the_progress_and_ends_the_old_one(browser_of, administrator, client):
    person = enrolled(study := prepared_study())
    old = person.issue_link()
    response = browser_of(administrator).post(
        f"/studies/{study.pk}/links/", {"replace": person.code}
    )
    [new] = response.context["links"]
    assert (client.get(f"/study/{old}/").status_code, client.get(new).status_code) == (404, 200)
    assert Participant.objects.get().position == 1


def test_deleting_a_study_leaves_nothing(
    api_of, administrator, settings, django_capture_on_commit_callbacks
):
    enrolled(study := prepared_study())
    with django_capture_on_commit_callbacks(execute=True):
        api_of(administrator).delete(f"/api/v1/studies/{study.pk}")
    assert (Participant.objects.count(), list(settings.MEDIA_ROOT.rglob("*.*"))) == (0, [])
