from datetime import timedelta
from http import HTTPStatus

from django.contrib import messages
from django.contrib.auth import login
from django.contrib.auth.decorators import login_not_required
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST

from thriftyweb.accounts.models import User
from thriftyweb.accounts.rights import administrator
from thriftyweb.fleet import changes, dispatch, team
from thriftyweb.fleet.models import Invitation, Lease
from thriftyweb.fleet.pages.forms import InvitationForm, JoinForm, PersonForm


@never_cache
def people(request: HttpRequest) -> HttpResponse:
    user, link = administrator(request), None
    form = InvitationForm(request.POST or None, instance=Invitation(invited_by=user))
    if form.is_valid():
        with transaction.atomic():
            path = form.save(commit=False).issue(timedelta(hours=form.cleaned_data["hours"]))
            form.save_m2m()
            changes.record(user, form.instance, "role", None, form.instance.role)
        link, form = request.build_absolute_uri(path), InvitationForm()
    context = {
        "people": User.objects.order_by("-is_active", "username").prefetch_related("own_robots"),
        "connected": {mate.username for mate in team.connected()},
        "invitations": Invitation.usable().select_related("invited_by"),
        "form": form,
        "link": link,
    }
    return render(request, "manage/people.html", context)


def person(request: HttpRequest, user_id: int) -> HttpResponse:
    user, row = administrator(request), get_object_or_404(User, pk=user_id)
    form = PersonForm(request.POST or None, row, user)
    if form.is_valid():
        _change_rights(user, row, form)
        messages.success(request, f"Saved {row}.")
        return redirect("people")
    return render(request, "manage/person.html", {"person": row, "form": form})


@require_POST
def withdraw_invitation(request: HttpRequest, invitation_id: int) -> HttpResponse:
    administrator(request)
    Invitation.objects.filter(pk=invitation_id).delete()
    messages.success(request, "That link no longer works.")
    return redirect("people")


@login_not_required
@never_cache
def join(request: HttpRequest, secret: str) -> HttpResponse:
    """Show an invitation's form. Only submitting it uses the link up, as previews open links."""
    invitation = Invitation.with_secret(secret)
    form = JoinForm(request.POST or None)
    if invitation and not form.is_valid():
        return render(request, "accounts/join.html", {"invitation": invitation, "form": form})
    if not invitation or not (user := _accept(invitation, form.save(commit=False))):
        return render(request, "accounts/join.html", status=HTTPStatus.GONE)
    login(request, user, backend="django.contrib.auth.backends.ModelBackend")
    return redirect("fleet")


@transaction.atomic
def _accept(invitation: Invitation, user: User) -> User | None:
    robots = list(invitation.robots.all())
    # Of two requests at once, only one deletes the row.
    if not invitation.delete()[0]:
        return None
    user.role = invitation.role
    user.save()
    user.own_robots.set(robots)
    changes.record(invitation.invited_by, f"user {user}", "role", None, user.role)
    return user


@transaction.atomic
def _change_rights(editor: User, user: User, form: PersonForm) -> None:
    before = _rights(user)
    user.role, user.is_active = form.cleaned_data["role"], form.cleaned_data["is_active"]
    user.save(update_fields=["role", "is_active", "is_staff", "is_superuser"])
    user.own_robots.set(form.cleaned_data["robots"])
    changes.record_differences(editor, f"user {user}", before, _rights(user))
    for lease in Lease.objects.filter(user=user, ended_at=None):
        if not team.may_drive(team.teammate(user), lease.robot_id):
            dispatch.end_lease(lease.pk, "revoked")


def _rights(user: User) -> dict[str, object]:
    robots = ", ".join(robot.name for robot in user.own_robots.all()) or "all"
    return {"role": user.role, "is_active": user.is_active, "robots": robots}
