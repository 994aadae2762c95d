"""A loaded library, with what its trial showed about it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pyomo_snopt.backends.native.abi import Binary, text
from pyomo_snopt.core.version import __version__

COMPAT_NAME = "libsnopt7_compat"
#: How its title starts.
_COMPAT_TITLE = "Not S N O P T"
TITLE_LENGTH = 30

#: The forms of snFileOpenAppend, newest first. Nothing in a library's symbols tells them apart.
FILE_OPENERS = ("unit name status", "unit name")


@dataclass(frozen=True)
class Traits:
    #: What snTitle gives, or "".
    title: str = ""
    #: The arguments of snFileOpenAppend, for a library without snInitF; "" if it has no use.
    file_opener: str = ""
    #: -1 if the multipliers of a maximization are those of minimizing its negative.
    maximize_sign: int = 1


@dataclass(frozen=True)
class Library:
    path: str
    binary: Binary
    traits: Traits

    @property
    def is_compat(self) -> bool:
        return self.traits.title.startswith(_COMPAT_TITLE)

    @property
    def is_recent(self) -> bool:
        """Whether this is SNOPT 7.7 or later, which brought snInitF."""
        return self.binary.has("snInitF", "snEndF")

    @property
    def reports_iterations(self) -> bool:
        """Whether snSTOP can be used. Before 7.7 its arguments vary from release to release."""
        return self.is_recent and self.binary.has("snKerC", "snLog", "snLog2", "sqLog")

    @property
    def title(self) -> str:
        """What runs and its version, such as "SNOPT 7.7.5 (Oct 2020)"."""
        if self.is_compat:
            return f"{COMPAT_NAME} {__version__} (the pyomo_snopt engine)"
        if title := " ".join(self.traits.title.split()):
            return re.sub(r"^S N O P T\b", "SNOPT", title)
        return "SNOPT 7.7 or later" if self.is_recent else "SNOPT 7.6 or earlier"


def read_title(binary: Binary) -> str:
    if not binary.has("snTitle"):
        return ""
    title = text("", TITLE_LENGTH)
    binary.call("snTitle", title=title)
    return title.tobytes().decode("ascii", "replace").strip(" \0")
