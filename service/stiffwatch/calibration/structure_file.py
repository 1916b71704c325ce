"""Writing a calibrated copy of a structure file, with its comments kept."""

import os
from pathlib import Path
from typing import Any

import tomlkit

from stiffwatch.calibration.calibrate import Calibration
from stiffwatch.calibration.records import Calibrations
from stiffwatch.model.baseline import Baseline
from stiffwatch_ingest.text import open_text


def calibrated_text(source: Path, calibration: Calibration | Calibrations, destination: Path) -> str:
    with open_text(source) as file:
        document: Any = tomlkit.parse(file.read())

    model = document.get("model", {})
    if model.get("kind") == "matrices":
        for table in (model, *model["elements"]):
            for key in {"mass", "stiffness"} & set(table):
                table[key] = _seen_from(destination.parent, source.parent / table[key])
    for channel in document["channels"]:
        if "stationxml" in channel:
            channel["stationxml"] = _seen_from(destination.parent, source.parent / channel["stationxml"])
        if found := calibration.channels.get(channel["name"]):
            channel["gain"], channel["noise"] = _rounded(found.gain), _rounded(found.noise, 3)

    document.pop("baseline", None)
    return f"{tomlkit.dumps(document).rstrip()}\n\n{_baseline_text(calibration.baseline)}"


def _baseline_text(baseline: Baseline) -> str:
    own = baseline.model_dump(exclude={"spectra", "ambient", *["from_shaking"] * baseline.from_shaking})
    tables = [tomlkit.dumps({"baseline": _rounded_table(own)})]
    tables += [_table("[[baseline.spectra]]", pair.model_dump(), 3) for pair in baseline.spectra]
    if ambient := baseline.ambient:
        dates = {"start_utc": round(ambient.start_utc), "end_utc": round(ambient.end_utc)}
        tables.append(_table("[baseline.ambient]", ambient.model_dump(exclude={"weather", "modes"}) | dates))
        if ambient.weather:  # nearly singular, so it needs its digits
            tables.append(_table("[baseline.ambient.weather]", ambient.weather.model_dump(), 10))
        tables += [
            _table("[[baseline.ambient.modes]]", mode.model_dump(exclude_none=True)) for mode in ambient.modes
        ]
    return "\n".join(tables)


def _table(heading: str, values: dict[str, Any], digits: int = 6) -> str:
    return f"{heading}\n{tomlkit.dumps(_rounded_table(values, digits))}"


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
