"""Enrols participants in a study, and withdraws them."""

from django.db import transaction
from django.db.models import F
from django.utils import timezone

from thrifty.errors import ThriftyError
from thriftyweb.studies import ordering
from thriftyweb.studies.models import Participant, Study, Trial


def why_not_now(participant: Participant) -> str | None:
    if participant.study.state != Study.State.DONE:
        return "The study is still being prepared. Try this link again in a few minutes."
    if not participant.study.is_open and not participant.consented_at:
        return "The study takes no more participants."
    return None


@transaction.atomic
def consent(participant_id: int) -> None:
    """Record consent, and create the participant's practices and rounds in their order."""
    participant = Participant.objects.filter(pk=participant_id, consented_at=None).first()
    if not participant:
        return
    if cause := why_not_now(participant):
        raise ThriftyError(cause)
    study, conditions = participant.study, list(participant.study.conditions.all())
    seats = study.participants.values_list("seat", flat=True)
    participant.seat = seat = ordering.free_seat(each for each in seats if each is not None)
    participant.consented_at, participant.position = timezone.now(), 1
    participant.save()
    by_interface = {condition.is_human_gated: condition for condition in conditions}
    practices = [(0, by_interface[each]) for each in sorted(by_interface)]
    rounds = enumerate(ordering.conditions_in_order(conditions, study.seed, seat), start=1)
    for number, condition in [*practices, *rounds]:
        purpose = condition.algorithm if number else f"practice {condition.algorithm}"
        seed = ordering.round_seed(study.seed, seat, purpose)
        Trial.objects.create(participant=participant, condition=condition, round=number, seed=seed)


@transaction.atomic
def withdraw(participant_id: int) -> None:
    """Delete a participant's data. If they had consented, count one more withdrawal."""
    for participant in Participant.objects.filter(pk=participant_id):
        if participant.consented_at:
            Study.objects.filter(pk=participant.study_id).update(withdrawals=F("withdrawals") + 1)
        participant.delete()
