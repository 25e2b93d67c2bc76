from django.urls import path

from thriftyweb.studies import views

urlpatterns = [
    path("studies/", views.studies, name="studies"),
    path("studies/<int:study_id>/", views.study, name="study"),
    path("studies/<int:study_id>/links/", views.links, name="study_links"),
    path("study/<str:secret>/", views.participate, name="participate"),
]
