import re

from django.test import Client
from django.utils import timezone

from tests.web.conftest import PASSWORD
from thriftyweb.accounts.models import ApiToken, Role, SignInLink, User


def is_signed_in(client):
    return client.get("/").status_code == 200


def follows(link):
    client = Client()
    client.post(link)
    return is_signed_in(client)


def test_a_link_signs_in_once(viewer):
    link = SignInLink.issue(viewer)
    assert follows(link)
    assert b"has been used" in Client().get(link, follow=True).content


def test_a_mail_scanner_that_fetches_a_link_does_not_use_it(viewer):
    link, scanner = SignInLink.issue(viewer), Client()
    page = scanner.get(link)
    assert (page.status_code, scanner.head(link).status_code) == (200, 200)
    assert not is_signed_in(scanner)
    assert b"Sign in as viewer" in page.content
    assert "no-store" in page["Cache-Control"]
    assert follows(link)


def test_another_site_cannot_post_a_link_for_someone(viewer):
    link = SignInLink.issue(viewer)
    assert Client(enforce_csrf_checks=True).post(link).status_code == 403
    assert follows(link)


def test_a_link_that_is_old_replaced_or_for_a_closed_account_does_not(viewer, supervisor):
    replaced, expired = SignInLink.issue(viewer), SignInLink.issue(viewer)
    assert not follows(replaced)
    SignInLink.objects.update(expires_at=timezone.now())
    assert not follows(expired)
    closed = SignInLink.issue(supervisor)
    User.objects.update(is_active=False)
    assert not follows(closed)


def test_sign_in_with_a_password_and_out(viewer, client):
    client.post("/sign-in/", {"username": "viewer", "password": PASSWORD})
    assert is_signed_in(client)
    client.post("/sign-out/")
    assert not is_signed_in(client)


def test_guessing_is_locked_out(viewer, client):
    for _ in range(10):
        client.post("/sign-in/", {"username": "viewer", "password": "guess"})
    response = client.post("/sign-in/", {"username": "viewer", "password": PASSWORD})
    assert (response.status_code, is_signed_in(client)) == (429, False)
    assert b"waits for 10 minutes" in response.content


def test_a_first_password_needs_no_old_one_but_the_next_does(colleague, browser_of):
    client = browser_of(colleague)
    for password in (PASSWORD, "another unusual phrase"):
        client.post("/password/", {"new_password1": password, "new_password2": password})
    colleague.refresh_from_db()
    assert colleague.check_password(PASSWORD)


def test_a_token_is_stored_hashed_and_ends_with_its_account(viewer):
    token = ApiToken.issue(viewer)
    assert token not in str(list(ApiToken.objects.values()))
    assert ApiToken.owner(token) == viewer
    User.objects.update(is_active=False)
    assert ApiToken.owner(token) is None


def test_losing_the_role_loses_the_admin_pages(administrator, browser_of):
    administrator.role = Role.SUPERVISOR
    administrator.save()
    assert browser_of(administrator).get("/admin/").status_code == 302


def test_an_administrator_adds_a_supervisor_and_sends_a_link(administrator, browser_of):
    client = browser_of(administrator)
    form = {"username": "new", "role": "supervisor", "usable_password": "false"}
    client.post("/admin/accounts/user/add/", form)
    user = User.objects.get(username="new", role=Role.SUPERVISOR)
    action = {"action": "make_sign_in_link", "_selected_action": user.pk}
    page = client.post("/admin/accounts/user/", action, follow=True).content.decode()
    assert follows(re.search(r"/sign-in/[\w-]+/", page)[0])
