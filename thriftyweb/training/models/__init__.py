from thriftyweb.accounts.models import User
from thriftyweb.training.models.episodes import Episode, Film
from thriftyweb.training.models.policies import PolicyVersion
from thriftyweb.training.models.tasks import TaskState
from thriftyweb.training.models.transfers import Transfer

__all__ = ["WORKER", "Episode", "Film", "PolicyVersion", "TaskState", "Transfer"]

WORKER = User(username="(the worker)")  # Stands in the log of changes. No account has this name.
