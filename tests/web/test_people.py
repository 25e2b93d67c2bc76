import re
from datetime import timedelta

import pytest
from django.test import Client
from django.utils import timezone

from tests.web.forms import filled_in
from thriftyweb.accounts.models import User
from thriftyweb.fleet.models import Invitation, Lease, Robot

PASSWORD = "another unusual phrase"
ACCOUNT = {"username": "newcomer", "password1": PASSWORD, "password2": PASSWORD}


@pytest.fixture
def link(administrator, robot, browser_of):
    form = {"role": "supervisor", "hours": 24, "robots": [robot.pk]}
    return re.search(r"/join/[\w-]+/", browser_of(administrator).post("/people/", form).text)[0]


def test_an_invitation_makes_one_account_with_its_role_and_robots(link, robot):
    guest = Client()
    assert "Join as supervisor" in guest.get(link).text
    assert guest.post(link, ACCOUNT | {"password2": "a slip"}).status_code == 200
    guest.post(link, ACCOUNT | {"role": "administrator"})
    user = User.objects.get(username="newcomer")
    assert (user.role, list(user.own_robots.all())) == ("supervisor", [robot])
    assert guest.get("/").status_code == 200
    assert Client().post(link, ACCOUNT | {"username": "second"}).status_code == 410


@pytest.mark.parametrize("ending", ["expired", "withdrawn", "inviter demoted"])
def test_an_invitation_that_has_ended_makes_none(link, administrator, browser_of, ending):
    invitation = Invitation.objects.get()
    assert timedelta(hours=23) < invitation.expires_at - timezone.now() <= timedelta(hours=24)
    if ending == "expired":
        Invitation.objects.update(expires_at=timezone.now())
    elif ending == "withdrawn":
        browser_of(administrator).post(f"/invitations/{invitation.pk}/withdraw/")
    else:
        User.objects.update(role="viewer")
    assert Client().post(link, ACCOUNT).status_code == 410
    assert User.objects.count() == 1


def test_limiting_a_driver_to_other_robots_ends_their_turn(
    administrator, supervisor, robot, browser_of
):
    Lease.objects.create(robot=robot, user=supervisor)
    client, page = browser_of(administrator), f"/people/{supervisor.pk}/"
    client.post(page, filled_in(client.get(page)) | {"robots": Robot.objects.create(name="b").pk})
    assert Lease.objects.get().ending == "revoked"


def test_an_administrator_cannot_lock_themselves_out(administrator, browser_of):
    response = browser_of(administrator).post(f"/people/{administrator.pk}/", {"role": "viewer"})
    assert "Ask another administrator" in response.text
    assert User.objects.get().is_administrator
