"""Units that a channel may be given in. Everything inside stiffwatch is SI."""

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
}
FORCE_UNITS = {"N": 1.0, "kN": 1000.0, "lbf": 4.4482216152605, "kip": 4448.2216152605}
VELOCITY_UNITS = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 0.001, "in/s": 0.0254}
DISPLACEMENT_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
TO_SI = ACCELERATION_UNITS | VELOCITY_UNITS | DISPLACEMENT_UNITS | FORCE_UNITS


def standard_spelling(unit: str) -> str:
    """`m/s²`, `m/s^2` and `M/S/S` are all `m/s2`. An unknown unit comes back as it was."""
    plain = unit.strip().lower().replace("sec", "s")
    for square in ("²", "^2", "**2"):
        plain = plain.replace(square, "2")
    plain = plain.replace("/s/s", "/s2")
    return next((known for known in TO_SI if known.lower() == plain), unit)
