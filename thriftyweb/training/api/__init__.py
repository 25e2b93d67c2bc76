from ninja import Router

from thriftyweb.training.api import episodes, policies, tasks, transfers

router = Router()
for part in (episodes, policies, tasks, transfers):
    router.add_router("", part.router)
