"""Supplies the names that Python 3.10 lacks, since the light client runs on that version."""

import sys

__all__ = ["Self", "StrEnum", "assert_never"]

if sys.version_info >= (3, 11):
    from enum import StrEnum
    from typing import Self, assert_never
else:
    from enum import Enum

    from typing_extensions import Self, assert_never

    class StrEnum(str, Enum):
        """An enumeration whose members are strings, and print as their values."""

        __str__ = str.__str__
        __format__ = str.__format__

        @staticmethod
        def _generate_next_value_(name: str, *_: object) -> str:
            return name.lower()
