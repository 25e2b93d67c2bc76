"""What every page needs for its Stop button and its warnings."""

from collections.abc import Callable

from django.http import HttpRequest

from thriftyweb.fleet.stopping import real_robots
from thriftyweb.journals.models import TROUBLED, Journal
from thriftyweb.upkeep import disks


def top_of_page(request: HttpRequest) -> dict[str, Callable[[], object]]:
    """Return functions, so that a page pays only for what its template shows."""
    return {
        "has_real_robots": lambda: real_robots().exists(),
        "troubled_journals": lambda: Journal.objects.filter(TROUBLED).count(),
        "disk_warning": lambda: disks.warning(disks.read_disks()),
    }
