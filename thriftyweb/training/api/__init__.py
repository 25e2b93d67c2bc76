from ninja import Router

from thriftyweb.training.api import episodes, policies, transfers

router = Router()
for part in (episodes, policies, transfers):
    router.add_router("", part.router)
