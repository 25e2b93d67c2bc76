from typing import Any

from django.contrib import messages
from django.contrib.auth import login
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.forms import PasswordChangeForm, SetPasswordForm
from django.contrib.auth.views import PasswordChangeView
from django.contrib.messages.views import SuccessMessageMixin
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods

from thriftyweb.accounts.models import SignInLink, User


@login_not_required
@never_cache
@require_http_methods(["GET", "HEAD", "POST"])
def follow_sign_in_link(request: HttpRequest, secret: str) -> HttpResponse:
    """Show a button that uses the link. A GET must not use it, as mail scanners open links."""
    if request.method != "POST" and (link := SignInLink.usable(secret).first()):
        return render(request, "accounts/sign_in_link.html", {"username": link.user.username})
    if request.method == "POST" and (user := SignInLink.redeem(secret)):
        login(request, user, backend="django.contrib.auth.backends.ModelBackend")
    elif not request.user.is_authenticated:
        messages.error(request, "That link has been used or has expired. Ask for a new one.")
        return redirect("sign_in")
    return redirect("fleet")


class PasswordView(SuccessMessageMixin["SetPasswordForm[User]"], PasswordChangeView):
    template_name = "accounts/password.html"
    success_url = reverse_lazy("fleet")
    success_message = "Your password is set."

    def get_form_class(self) -> type[Any]:
        assert isinstance(self.request.user, User)
        # Someone who came by a link has no old password to give.
        return PasswordChangeForm if self.request.user.has_usable_password() else SetPasswordForm
