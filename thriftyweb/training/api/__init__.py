from ninja import Router

from thriftyweb.training.api import deletions, edits, episodes, policies, tasks, transfers

router = Router()
for part in (episodes, edits, policies, tasks, transfers, deletions):
    router.add_router("", part.router)
