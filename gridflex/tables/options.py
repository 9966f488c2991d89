"""The settings that resolve an ambiguous file."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """The `[files]` section of a study. None leaves the choice to what the file shows."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    timezone: str | None = None
