from thriftyweb.accounts.models import User
from thriftyweb.training.models.episodes import Episode, Film
from thriftyweb.training.models.jobs import Job, Transfer
from thriftyweb.training.models.policies import PolicyVersion
from thriftyweb.training.models.tasks import TaskState

__all__ = ["WORKER", "Episode", "Film", "Job", "PolicyVersion", "TaskState", "Transfer"]

WORKER = User(username="(the worker)")  # Stands in the log of changes. No account has this name.
