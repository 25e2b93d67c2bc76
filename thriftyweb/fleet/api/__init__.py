from ninja import Router

from thriftyweb.fleet.api import administration, identity, robots, schedules, simulators, stop

router = Router()
for part in (stop, robots, simulators, identity, schedules, administration):
    router.add_router("", part.router)
