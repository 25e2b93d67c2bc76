"""The rules for a robot's name, which may be written in any script."""

import unicodedata

from django.core.exceptions import ValidationError

# Persian and the Indic scripts need these two invisible characters to shape their letters.
_JOINERS = str.maketrans("", "", "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}")


def validate_name(name: str) -> None:
    if "/" in name:
        raise ValidationError("A name cannot have a slash, because it is part of an address.")
    if not name.translate(_JOINERS).isprintable():
        raise ValidationError("A name cannot have line breaks or invisible characters.")
    if name.startswith(" ") or not any(each.isalnum() or each == "_" for each in name):
        raise ValidationError("A name needs a letter or a digit, and cannot begin with a space.")


def folded(name: str) -> str:
    """Return a form that is equal for names that differ only in case, spacing or encoding."""
    plain = unicodedata.normalize("NFKC", name.translate(_JOINERS))
    return " ".join(unicodedata.normalize("NFKC", plain.casefold()).split())
