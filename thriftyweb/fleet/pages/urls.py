from django.urls import path

from thriftyweb.fleet.pages import people, robots, schedules, webhook

urlpatterns = [
    path("robots/", robots.robots, name="robots"),
    path("robots/queue/", robots.queue_order, name="queue_order"),
    path("robots/<int:robot_id>/", robots.robot, name="robot"),
    path("robots/<int:robot_id>/token/", robots.rotate_token, name="rotate_token"),
    path("robots/<int:robot_id>/simulator/", robots.run_simulator, name="run_simulator"),
    path("webhook/", webhook.webhook_page, name="webhook"),
    path("changes/", robots.change_log, name="changes"),
    path("schedules/", schedules.schedules, name="schedules"),
    path("schedules/new/", schedules.schedule, name="new_schedule"),
    path("schedules/<int:schedule_id>/", schedules.schedule, name="schedule"),
    path("people/", people.people, name="people"),
    path("people/<int:user_id>/", people.person, name="person"),
    path("invitations/<int:invitation_id>/withdraw/", people.withdraw_invitation, name="withdraw"),
    path("join/<str:secret>/", people.join, name="join"),
]
