"""What the API's routes share."""

from collections.abc import Iterable
from typing import Annotated, Any

from ninja import Schema
from pydantic import ConfigDict, Field, WithJsonSchema

Alpha = Annotated[float, Field(ge=0, le=1, strict=True, allow_inf_nan=False)]
UNSET: Any = None  # The default of a field that may be left out, but may not be null.


def one_of(values: Iterable[str]) -> WithJsonSchema:
    """List only these members of an enum in the API's reference. The model refuses the others."""
    return WithJsonSchema({"type": "string", "enum": list(map(str, values))})


class Input(Schema):
    model_config = ConfigDict(extra="forbid")
