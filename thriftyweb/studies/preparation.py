"""What a researcher does to a study."""

from collections.abc import Collection

from django.core.exceptions import ValidationError
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import transaction

from robots.study.rules import CONDITIONS
from thrifty.algorithms import Algorithm
from thrifty.errors import ThriftyError
from thrifty.policy import Policy, dump_policy
from thriftyweb.accounts.models import User
from thriftyweb.experiments import runs
from thriftyweb.fleet.changes import record
from thriftyweb.jobs import lifecycle
from thriftyweb.jobs.kinds import Kind
from thriftyweb.storage import delete_on_commit
from thriftyweb.studies.models import Condition, Participant, Study

MAX_PARTICIPANTS = 500


@transaction.atomic
def create(user: User, study: Study, conditions: Collection[str]) -> None:
    """Raises `ValidationError` by field."""
    if not conditions or set(conditions) - set(CONDITIONS):
        raise ValidationError({"conditions": f"Choose from: {', '.join(CONDITIONS)}."})
    study.full_clean()
    study.episode_ids = runs.chosen_demonstrations(study.rules.task().name, study.demonstrations)
    runs.queue(user, study, Kind.STUDY, study.rules.task().name, study.name)
    Condition.objects.bulk_create(
        Condition(study=study, algorithm=each) for each in CONDITIONS if each in conditions
    )
    record(user, study, "created", None, study.name)


def keep_policy(study: Study, algorithm: Algorithm, policy: Policy) -> None:
    """A policy that is there already stays: people may have used it."""
    name = f"studies/{study.pk}/{algorithm}.safetensors"
    file = default_storage.save(name, ContentFile(dump_policy(policy)))
    if not Condition.objects.filter(study=study, algorithm=algorithm, file="").update(file=file):
        default_storage.delete(file)


@transaction.atomic
def invite(user: User, study: Study, count: int) -> list[str]:
    """Return the secret of each new link."""
    if study.participants.count() + count > MAX_PARTICIPANTS:
        raise ThriftyError(f"A study may have {MAX_PARTICIPANTS} links.")
    record(user, study, "links", None, count)
    return [Participant(study=study).issue_link() for _ in range(count)]


@transaction.atomic
def set_open(user: User, study: Study, is_open: bool) -> None:
    if Study.objects.filter(pk=study.pk).exclude(is_open=is_open).update(is_open=is_open):
        record(user, study, "is_open", not is_open, is_open)


@transaction.atomic
def delete(user: User, study: Study) -> None:
    record(user, study, "deleted", study.name, None)
    delete_on_commit(study.conditions.values_list("file", flat=True))
    lifecycle.delete_with_job(study)
