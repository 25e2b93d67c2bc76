from django.contrib import admin
from django.contrib.auth import views as auth_views
from django.contrib.auth.decorators import login_not_required
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.urls import include, path
from django.views.decorators.http import require_safe
from django.views.defaults import page_not_found
from django.views.generic import TemplateView

from thriftyweb.accounts import views as account_views
from thriftyweb.api import api, people_only
from thriftyweb.dashboard.prometheus import metrics
from thriftyweb.experiments.views import experiments
from thriftyweb.fleet.models import Robot
from thriftyweb.jobs.kinds import Kind
from thriftyweb.journals.views import journals
from thriftyweb.middleware import API_PREFIX
from thriftyweb.upkeep.views import storage

admin.site.site_header = admin.site.site_title = "ThriftyWeb"
admin.site.index_title = "Administration"


@login_not_required
@require_safe
def health(request: HttpRequest) -> JsonResponse:
    try:
        Robot.objects.exists()
    except DatabaseError:
        return JsonResponse({"status": "the database does not answer"}, status=503)
    return JsonResponse({"status": "ok"})


def handler404(request: HttpRequest, exception: Exception) -> HttpResponse:
    if not request.path_info.startswith(API_PREFIX):
        return page_not_found(request, exception)
    detail = f"There is no route {request.path}. They are listed in /api/v1/openapi.json."
    return JsonResponse({"detail": detail}, status=404)


jobs = TemplateView.as_view(template_name="jobs.html", extra_context={"kinds": Kind.choices})

urlpatterns = [
    path("", TemplateView.as_view(template_name="fleet.html"), name="fleet"),
    path("healthz", health),
    path("metrics", login_not_required(require_safe(people_only(metrics)))),
    path("", include("thriftyweb.fleet.pages.urls")),
    path("", include("thriftyweb.dashboard.urls")),
    path("", include("thriftyweb.studies.urls")),
    path("gateways/", include("thriftyweb.gateway.urls")),
    path("experiments/", experiments, name="experiments"),
    path("jobs/", jobs, name="jobs"),
    path("journals/", journals, name="journals"),
    path("storage/", storage, name="storage"),
    path("api/v1/", api.urls),
    path("admin/", admin.site.urls),
    path(
        "sign-in/",
        auth_views.LoginView.as_view(template_name="accounts/sign_in.html"),
        name="sign_in",
    ),
    path("sign-in/<str:secret>/", account_views.follow_sign_in_link, name="sign_in_link"),
    path("sign-out/", auth_views.LogoutView.as_view(), name="sign_out"),
    path("password/", account_views.PasswordView.as_view(), name="password"),
]
