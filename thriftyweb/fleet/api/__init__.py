from ninja import Router

from thriftyweb.fleet.api import administration, robots, schedules, stop

router = Router()
for part in (stop, robots, schedules, administration):
    router.add_router("", part.router)
