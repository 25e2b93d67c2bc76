from django.urls import path

from thriftyweb.gateway import views

urlpatterns = [
    path("", views.sites, name="gateways"),
    path("<int:robot_id>/", views.site, name="gateway"),
    path("<int:robot_id>/profile/", views.profile, name="gateway_profile"),
]
