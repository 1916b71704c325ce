"""Writing a calibrated copy of a structure file, with its comments kept."""

import os
from pathlib import Path
from typing import Any

import tomlkit

from stiffwatch.calibration.calibrate import Calibration
from stiffwatch_ingest.text import open_text


def calibrated_text(source: Path, calibration: Calibration, destination: Path) -> str:
    with open_text(source) as file:
        document: Any = tomlkit.parse(file.read())

    model = document["model"]
    if model["kind"] == "matrices":
        for table in (model, *model["elements"]):
            for key in {"mass", "stiffness"} & set(table):
                table[key] = _seen_from(destination.parent, source.parent / table[key])
    for channel in document["channels"]:
        if "stationxml" in channel:
            channel["stationxml"] = _seen_from(destination.parent, source.parent / channel["stationxml"])
        if found := calibration.channels.get(channel["name"]):
            channel["gain"], channel["noise"] = _rounded(found.gain), _rounded(found.noise, 3)

    document.pop("baseline", None)
    baseline = {
        key: {name: _rounded(v) for name, v in value.items()} if isinstance(value, dict) else _rounded(value)
        for key, value in calibration.baseline.model_dump().items()
    }
    return f"{tomlkit.dumps(document).rstrip()}\n\n{tomlkit.dumps({'baseline': baseline})}"


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")
