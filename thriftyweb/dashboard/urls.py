from django.urls import path

from thriftyweb.dashboard import episode_views, policy_views, task_settings, views

urlpatterns = [
    path("dashboard/", views.dashboard, name="dashboard"),
    path("episodes/", episode_views.episodes, name="episodes"),
    path("episodes/review/", episode_views.review, name="review"),
    path("episodes/deleted/", episode_views.deleted, name="deleted"),
    path("episodes/<int:episode_id>/", episode_views.episode, name="episode"),
    path("data/", views.data, name="data"),
    path("policies/", policy_views.policies, name="policies"),
    path("tasks/<path:task>/", task_settings.task, name="task"),
    path("policies/<path:task>/<int:version>/", policy_views.policy, name="policy"),
]
