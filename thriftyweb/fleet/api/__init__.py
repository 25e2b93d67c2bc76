from ninja import Router

from thriftyweb.fleet.api import administration, robots, schedules

router = Router()
for part in (robots, schedules, administration):
    router.add_router("", part.router)
