from datetime import UTC, datetime, timedelta

import pytest

from tests.web.forms import filled_in
from thriftyweb.fleet.models import Change, Robot, Schedule
from thriftyweb.fleet.snapshot import read_snapshot

FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
EVERY_DAY = list(range(7))


def period(weekdays, start, end, alpha=0.5, **more):
    return {"weekdays": weekdays, "start": start, "end": end, "alpha": alpha, **more}


@pytest.fixture
def put(administrator, api_of):
    def put_schedule(*periods, zone="Europe/Paris"):
        body = {"time_zone": zone, "periods": periods}
        return api_of(administrator).put("/api/v1/schedules/lab hours", body, "application/json")

    return put_schedule


def covered(first_day, days=3):
    """The first instant in UTC that the schedule covers, and for how many hours it does."""
    schedule = Schedule.objects.prefetch_related("periods").get()
    start = datetime.fromisoformat(first_day).replace(tzinfo=UTC)
    instants = (start + timedelta(minutes=15 * n) for n in range(96 * days))
    inside = [instant for instant in instants if schedule.alpha_at(instant, "training")]
    return f"{inside[0]:%a %H:%M}" if inside else None, len(inside) / 4


@pytest.mark.parametrize(
    ("one", "first_day", "expected"),
    [
        (period([FRIDAY], "09:00", "17:00"), "2026-01-09", ("Fri 08:00", 8)),
        (period([FRIDAY], "09:00", "17:00"), "2026-07-10", ("Fri 07:00", 8)),
        (period([FRIDAY], "22:00", "06:00"), "2026-01-09", ("Fri 21:00", 8)),
        (period([SUNDAY], "22:00", "06:00"), "2026-01-10", ("Sun 21:00", 8)),
        (period([SATURDAY], "00:00", "00:00"), "2026-01-09", ("Fri 23:00", 24)),
        # Paris skips 02:00 to 03:00 on 29 March 2026, and has it twice on 25 October.
        (period([SATURDAY], "22:00", "06:00"), "2026-03-28", ("Sat 21:00", 7)),
        (period([SATURDAY], "22:00", "06:00"), "2026-10-24", ("Sat 20:00", 9)),
        (period([SUNDAY], "02:30", "04:00"), "2026-03-28", ("Sun 01:00", 1)),
        (period([SUNDAY], "02:00", "03:00"), "2026-03-28", (None, 0)),
        (period([SUNDAY], "02:00", "03:00"), "2026-10-24", ("Sun 00:00", 2)),
    ],
)
def test_periods_across_midnight_and_daylight_saving(put, one, first_day, expected):
    put(one)
    assert covered(first_day) == expected


def test_the_first_period_for_its_mode_reaches_the_robot_even_if_it_is_zero(put, robot):
    always = EVERY_DAY, "00:00", "00:00"
    put(period(*always, 0.3, mode="deployed"), period(*always, 0), period(*always, 0.9))
    Robot.objects.update(schedule=Schedule.objects.get())
    assert read_snapshot().directives[robot.pk].alpha == 0
    put()
    assert read_snapshot().directives[robot.pk].alpha == robot.alpha
    assert "30% when deployed" in Change.objects.first().old


@pytest.mark.parametrize(
    ("one", "zone", "field"),
    [
        (period([0], "09:00", "10:00"), "Paris", "time_zone"),
        (period([7], "09:00", "10:00"), "UTC", "weekdays"),
        (period([0], "09:00Z", "10:00"), "UTC", "start"),
        (period([0], "09:00", "10:00", 1.5), "UTC", "alpha"),
    ],
)
def test_a_bad_schedule_is_refused_by_field(put, one, zone, field):
    assert field in put(one, zone=zone).json()["detail"][0]["loc"]
    assert not Schedule.objects.exists()


def test_one_in_use_cannot_be_deleted(put, robot, administrator, api_of):
    put()
    Robot.objects.update(schedule=Schedule.objects.get())
    response = api_of(administrator).delete("/api/v1/schedules/lab hours")
    assert (response.status_code, response.json()["detail"]) == (
        409,
        "lab hours is in use by arm 1.",
    )


def test_making_and_editing_one_in_the_browser(administrator, browser_of):
    client = browser_of(administrator)
    night = {"weekdays": [0, 4], "start": "22:00", "end": "06:00", "alpha": "0,5%"}
    typed = {f"periods-0-{name}": value for name, value in night.items()}
    typed |= {"name": "nights", "time_zone": "Asia/Tokyo"}
    client.post("/schedules/new/", filled_in(client.get("/schedules/new/")) | typed)
    page = f"/schedules/{Schedule.objects.get().pk}/"
    client.post(page, filled_in(client.get(page)) | {"periods-0-end": "07:00"})
    assert Schedule.objects.get().describe() == "Mon Fri 22:00–07:00: 0.5% (Asia/Tokyo)"
    assert Change.objects.count() == 2
