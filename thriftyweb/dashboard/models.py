from django.db import models

from thrifty.acting import MAX_CHECKPOINT_CHARACTERS
from thriftyweb.training.models.deletions import Deletion


class EpisodeBlock(models.Model):
    """The counts of many episodes of one task and checkpoint, packed as one array for each column.

    `blocks.py` explains how these rows are kept equal to the episodes' own.
    """

    # Which run of episode ids it copies. Null if retention deleted them, and only this is left.
    number = models.PositiveIntegerField(null=True, db_index=True)
    task = models.CharField(max_length=100)
    checkpoint = models.CharField(max_length=MAX_CHECKPOINT_CHARACTERS, blank=True)
    arrays = models.BinaryField()  # In the safetensors format.
    # Hides a block with no number while its task is deleted.
    deletion = models.ForeignKey(Deletion, null=True, on_delete=models.CASCADE)

    def __str__(self) -> str:
        return f"Block {self.number} of {self.task}"
