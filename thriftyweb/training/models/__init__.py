from thriftyweb.accounts.models import User
from thriftyweb.training.models.episodes import Drawing, Episode
from thriftyweb.training.models.policies import PolicyVersion
from thriftyweb.training.models.tasks import TaskState
from thriftyweb.training.models.transfers import Transfer

__all__ = ["WORKER", "Drawing", "Episode", "PolicyVersion", "TaskState", "Transfer"]

WORKER = User(username="(the worker)")  # Stands in the log of changes. No account has this name.
