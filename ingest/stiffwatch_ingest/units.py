"""Units that a channel may be given in. Everything inside stiffwatch is SI."""

import re
import unicodedata

GRAVITY = 9.80665  # m/s²

ACCELERATION_UNITS = {
    "m/s2": 1.0,
    "cm/s2": 0.01,
    "mm/s2": 0.001,
    "gal": 0.01,
    "g": GRAVITY,
    "mg": GRAVITY / 1000,
    "ft/s2": 0.3048,
    "in/s2": 0.0254,
    "ug": GRAVITY / 1e6,
    "um/s2": 1e-6,
    "nm/s2": 1e-9,
}
FORCE_UNITS = {"N": 1.0, "kN": 1000.0, "lbf": 4.4482216152605, "kip": 4448.2216152605}
VELOCITY_UNITS = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 0.001, "in/s": 0.0254}
DISPLACEMENT_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
QUANTITIES = ACCELERATION_UNITS, VELOCITY_UNITS, DISPLACEMENT_UNITS, FORCE_UNITS
TO_SI = {unit: factor for units in QUANTITIES for unit, factor in units.items()}

# What each reads at 0 °C, and its degree in °C.
TEMPERATURE_UNITS = {"degC": (0.0, 1.0), "degF": (32.0, 5 / 9), "K": (273.15, 1.0)}

RAW_UNITS = {"counts": 1.0, "V": 1.0, "mV": 0.001}  # to counts or volts, which a sensitivity converts
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_SPELLINGS = {unit.lower(): unit for unit in (*TO_SI, *RAW_UNITS, *TIME_UNITS)} | {
    word: unit
    for unit, words in {
        "g": "gs g's gn",
        "gal": "gals",
        "N": "newton newtons",
        "lbf": "lb lbs pounds",
        "kip": "kips",
        "V": "volt volts",
        "mV": "millivolt millivolts",
        "counts": "count cts lsb",
        "ms": "millis",
        "us": "micros",
    }.items()
    for word in words.split()
}

_SCALES = {
    word: unit
    for unit, words in {
        "degC": "c celsius centigrade",
        "degF": "f fahrenheit",
        "K": "k kelvin kelvins",
    }.items()
    for word in words.split()
}


def standard_spelling(unit: str) -> str:
    """`m/s²`, `m/s^2` and `M/S/S` are all `m/s2`. An unknown unit comes back as it was."""
    plain = re.sub(r"sec(ond)?s?", "s", unit.strip().lower())
    plain = plain.translate(str.maketrans("²µμ⁻", "2uu-", "^* ·."))
    plain = re.sub(r"(/s/s|(?<!/)s-2)$", "/s2", plain)
    return _SPELLINGS.get(plain, unit)


def known_unit(text: str) -> str | None:
    """The standard spelling of a unit, which may stand in brackets. None if it is no unit known here."""
    return _SPELLINGS.get(standard_spelling(text.strip(" ()[]{}")).lower())


def temperature_unit(text: str) -> str | None:
    """`°C`, `deg C` and `Celsius` are all `degC`. Apart from `known_unit`, since `C` or `K` may be a name."""
    plain = unicodedata.normalize("NFKC", text.strip(" ()[]{}").replace("˚", "°")).lower()
    # The odd letters are a degree sign that was saved in one encoding and read in another.
    scale = re.sub(r"^(deg(rees?)?|â?°|[o*?ø¡\ufffd])?[ ._]*", "", plain)
    return _SCALES.get(scale)


def same_unit(one: str, other: str) -> bool:
    return any(one in units and units[one] == units.get(other) for units in QUANTITIES)
