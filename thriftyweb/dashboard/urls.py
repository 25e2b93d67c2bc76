from django.urls import path

from thriftyweb.dashboard import views

urlpatterns = [
    path("dashboard/", views.dashboard, name="dashboard"),
    path("episodes/", views.episodes, name="episodes"),
    path("episodes/<int:episode_id>/", views.episode, name="episode"),
    path("data/", views.data, name="data"),
    path("policies/", views.policies, name="policies"),
    path("policies/<path:task>/<int:version>/", views.policy, name="policy"),
]
