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
    baseline = _rounded_table(calibration.baseline.model_dump(exclude={"spectra"}))
    spectra = (_rounded_table(pair.model_dump(), 3) for pair in calibration.baseline.spectra)
    tables = (f"\n[[baseline.spectra]]\n{tomlkit.dumps(pair)}" for pair in spectra)
    return f"{tomlkit.dumps(document).rstrip()}\n\n{tomlkit.dumps({'baseline': baseline})}{''.join(tables)}"


def _rounded_table(value: Any, digits: int = 6) -> Any:
    if isinstance(value, dict):
        return {key: _rounded_table(each, digits) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded_table(each, digits) for each in value]
    return _rounded(value, digits) if isinstance(value, float) else value


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")
