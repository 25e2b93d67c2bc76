"""What the API's routes share."""

from typing import Annotated, Any

from ninja import Schema
from pydantic import ConfigDict, Field

Alpha = Annotated[float, Field(ge=0, le=1, strict=True, allow_inf_nan=False)]
UNSET: Any = None  # The default of a field that may be left out, but may not be null.


class Input(Schema):
    model_config = ConfigDict(extra="forbid")
