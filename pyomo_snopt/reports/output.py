"""Where the logs of a solve go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TextIO


@dataclass(frozen=True)
class Output:
    """SNOPT's two streams, each open or None, and the routine that the exit lines name."""

    print_stream: TextIO | None = None
    summary_stream: TextIO | None = None
    routine: str = "SNOPTB"
