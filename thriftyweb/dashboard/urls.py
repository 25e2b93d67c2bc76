from django.urls import path

from thriftyweb.dashboard import task_settings, views

urlpatterns = [
    path("dashboard/", views.dashboard, name="dashboard"),
    path("episodes/", views.episodes, name="episodes"),
    path("episodes/<int:episode_id>/", views.episode, name="episode"),
    path("data/", views.data, name="data"),
    path("policies/", views.policies, name="policies"),
    path("tasks/<path:task>/", task_settings.task, name="task"),
    path("policies/<path:task>/<int:version>/", views.policy, name="policy"),
]
