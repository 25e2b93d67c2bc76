from django.apps import AppConfig
from django.db.models.signals import post_migrate, pre_migrate


class DashboardConfig(AppConfig):
    name = "thriftyweb.dashboard"

    def ready(self) -> None:
        from thriftyweb.dashboard import blocks

        pre_migrate.connect(blocks.drop_triggers, sender=self)
        post_migrate.connect(blocks.add_triggers, sender=self)
