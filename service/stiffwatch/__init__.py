"""Live stiffness of a structure's elements, from its accelerometers.

The names in `__all__` are the public API (docs/python.md). They load on first use, so that the
command line starts without numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from stiffwatch_ingest.errors import InputError, StiffwatchError

if TYPE_CHECKING:
    from stiffwatch.identification.identify import identify
    from stiffwatch.identification.modal import Mode, find_modes
    from stiffwatch.identification.results import Identification, Measured
    from stiffwatch.model.structure import Structure, load_structure
    from stiffwatch.monitoring.monitor import Monitor
    from stiffwatch.monitoring.results import (
        AlarmLevel,
        ElementEstimate,
        Estimate,
        Evidence,
        GroupEstimate,
        Health,
        History,
        Status,
    )
    from stiffwatch.offline.replay import Replay, read_record, replay

__all__ = [
    "AlarmLevel",
    "ElementEstimate",
    "Estimate",
    "Evidence",
    "GroupEstimate",
    "Health",
    "History",
    "Identification",
    "InputError",
    "Measured",
    "Mode",
    "Monitor",
    "Replay",
    "Status",
    "StiffwatchError",
    "Structure",
    "find_modes",
    "identify",
    "load_structure",
    "read_record",
    "replay",
]
_HOMES = (
    "model.structure",
    "monitoring.results",
    "monitoring.monitor",
    "offline.replay",
    "identification.results",
    "identification.identify",
    "identification.modal",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        modules = (import_module(f"{__name__}.{home}") for home in _HOMES if name in __all__)
        for module in modules:
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
