from django.db import models
from django.utils import timezone

from thriftyweb.accounts.models import User
from thriftyweb.jobs.models import WithJob


class TransferState(models.TextChoices):
    UPLOADING = "uploading"
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"


class Transfer(WithJob):
    """A dataset to import, or an export to download. An upload gets its job once it is whole."""

    class Direction(models.TextChoices):
        IMPORT = "import"
        EXPORT = "export"

    direction = models.CharField(max_length=16, choices=Direction)
    user = models.ForeignKey(User, null=True, on_delete=models.SET_NULL)
    name = models.CharField(max_length=255)  # Of the file on the user's machine; never a path here.
    options = models.JSONField()
    size = models.PositiveBigIntegerField(default=0)  # [bytes]
    received = models.PositiveBigIntegerField(default=0)
    files = models.JSONField(default=list)  # In storage: an upload's pieces, or the export.
    touched_at = models.DateTimeField(default=timezone.now)  # When its last piece arrived.

    def __str__(self) -> str:
        return f"Transfer {self.pk}"

    @property
    def state(self) -> str:
        return super().state if self.job else TransferState.UPLOADING

    @property
    def report(self) -> str:
        """What was done, or why nothing was."""
        return self.error or (self.job.report if self.job else "")
