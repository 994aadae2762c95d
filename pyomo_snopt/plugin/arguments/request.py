"""What one call asks for, gathered from the solver object and the call's own arguments."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pyomo_snopt.backends import Backend

DESCRIPTION = "Sparse SQP with SNOPT's interface, on its own engine or your libsnopt7"

#: The plugin's own settings. Each is a keyword of the constructor and of solve(), and also an
#: option, because `pyomo solve` and many tools can pass nothing else.
OWN_KEYWORDS = ("backend", "library", "specs", "print_file", "warmstart", "relax_integrality")
_SWITCHES = ("warmstart", "relax_integrality")
_IPOPTS_FILES = ("output_file", "option_file_name")
_PATHS = ("library", "specs", "print_file", *_IPOPTS_FILES)
_PATH_OR_NONE = str | os.PathLike | None

#: Ipopt's and the options' names for the same settings.
_ALIASES = {"warm_start_init_point": "warmstart", "relax integers": "relax_integrality"}


@dataclass
class Request:
    backend: str | None = None
    library: str | os.PathLike[str] | None = None
    specs: str | os.PathLike[str] | None = None
    print_file: str | os.PathLike[str] | None = None
    output_file: str | os.PathLike[str] | None = None
    option_file_name: str | os.PathLike[str] | None = None
    #: The caller asked for Ipopt, and expects its defaults.
    as_ipopt: bool = False
    warmstart: bool = False
    #: None leaves it to a SPECS file, or to the name asked for: Ipopt relaxes, and snopt does not.
    relax_integrality: bool | None = None
    #: Solver options in rising order of precedence.
    options: list[tuple[str, Any]] = field(default_factory=list)
    #: What Pyomo would write to an option file for Ipopt, such as options with the prefix OF_.
    for_option_file: dict[str, Any] = field(default_factory=dict)
    #: Receives sIPOPT's options, if the caller asked for that solver.
    sipopt: dict[str, Any] | None = None
    #: Seconds for the whole call, compiling included.
    time_limit: float | None = None
    #: What the caller's interface calls that limit.
    time_limit_keyword: str = "timelimit"
    #: The iteration log goes to each of these streams, and to `log_file`.
    streams: list[TextIO] = field(default_factory=list)
    log_file: str | os.PathLike[str] | None = None
    #: Someone reads the log as it is written.
    tee: bool = False
    #: Called at each major iteration.
    callback: Callable[[Any], object] | None = None
    #: Runs the starts of Multistart.
    executor: Executor | None = None

    @classmethod
    def from_layers(cls, layers: Iterable[Mapping[str, Any]]) -> Request:
        """Merge mappings of options and own keywords; a later one overrides an earlier one."""
        request = cls()
        for layer in layers:
            request.add(layer)
        return request

    def add(self, layer: Mapping[str, Any]) -> None:
        own = {}
        for key, value in layer.items():
            if not isinstance(key, str):
                raise TypeError(f"The name of an option must be a string, not {key!r}")
            # Pyomo's Ipopt interface sends options with the prefix OF_ through an option file.
            name = key.strip().removeprefix("OF_").lower()
            name = _ALIASES.get(name, name)
            if key.strip().startswith("OF_"):
                self.for_option_file[key] = value
            is_unit_number = name == "print_file" and isinstance(value, int)
            is_no_file = name == "option_file_name" and not isinstance(value, _PATH_OR_NONE)
            if name not in (*OWN_KEYWORDS, *_IPOPTS_FILES) or is_unit_number or is_no_file:
                self.options.append((key, value))
            elif value is not None:
                own[name] = _checked(name, key, value)
        self._override(own)

    def leave_to_option_file(self, on_command_line: Container[str]) -> None:
        """Pyomo's newer interface to Ipopt writes all other options to a file."""
        self.for_option_file |= {k: v for k, v in self.options if k not in on_command_line}

    def stand_in_for_ipopt(self, defaults: Mapping[str, Any]) -> None:
        self.as_ipopt = True
        self.options[:0] = defaults.items()

    def _override(self, own: dict[str, Any]) -> None:
        # Backend and library are one choice: a later layer's half displaces an earlier one's.
        if "library" in own:
            self.backend = None
        if str(own.get("backend")).lower() == "python":
            self.library = None
        for name, value in own.items():
            setattr(self, name, value)

    def select_backend(self) -> Backend:
        from pyomo_snopt.backends import select

        return select(self.backend, self.library)

    def backend_version(self) -> tuple[int, ...]:
        """Return this package's version for our engine, and the library's for a native one."""
        from pyomo_snopt.core.version import __version__

        backend = self.select_backend()
        text = __version__ if backend.name == "python" else backend.title()
        found = re.search(r"\d+(\.\d+)+", text)
        return tuple(int(part) for part in found[0].split(".")) if found else (0,)


def _checked(name: str, key: str, value: Any) -> Any:
    if name in _SWITCHES:
        return as_switch(key, value)
    if name in _PATHS and not isinstance(value, str | os.PathLike):
        raise TypeError(f"{key} must be a path, not {value!r}")
    return value


def checked_callback(callback: Any) -> Callable[[Any], object] | None:
    if callback is None or callable(callback):
        return callback  # type: ignore[no-any-return]
    raise TypeError(f"callback must be a function of one argument, not {callback!r}")


def checked_executor(executor: Any) -> Executor | None:
    if executor is None:
        return None
    from concurrent.futures import Executor

    if isinstance(executor, Executor):
        return executor
    raise TypeError(
        f"executor must be a concurrent.futures.Executor, not {executor!r}; "
        "a Dask client gives one with get_executor()"
    )


def checked_log_file(path: Any) -> str | os.PathLike[str] | None:
    # open() would take True for the descriptor of standard output, and close it afterwards.
    if path and not isinstance(path, str | os.PathLike):
        raise TypeError(f"logfile must be a path, not {path!r}; tee=True shows the log")
    return path or None


def as_switch(key: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word in ("true", "yes", "on", "1"):
        return True
    if word in ("false", "no", "off", "0"):
        return False
    raise ValueError(f"{key} must be True or False (or yes or no), not {value!r}")
