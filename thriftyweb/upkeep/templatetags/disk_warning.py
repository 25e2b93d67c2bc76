from django.template import Library

from thriftyweb.upkeep import disks

register = Library()


@register.simple_tag
def disk_warning() -> str:
    """Return the warning for the disks that are full or nearly so, or nothing."""
    return disks.warning(disks.read_disks())
