from ninja import Router

from thriftyweb.fleet.api import administration, identity, robots, schedules, stop

router = Router()
for part in (stop, robots, identity, schedules, administration):
    router.add_router("", part.router)
