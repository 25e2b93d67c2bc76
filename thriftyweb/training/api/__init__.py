from ninja import Router

from thriftyweb.training.api import episodes, policies

router = Router()
for part in (episodes, policies):
    router.add_router("", part.router)
