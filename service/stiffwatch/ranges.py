"""The 95 % range that goes with every reported value."""

SDS_IN_RANGE = 1.96  # either side of the value


def half_width(sd: float) -> float:
    return SDS_IN_RANGE * sd


def ratio_range(ratio: float, sd: float) -> tuple[float, float]:
    """No stiffness is negative, so the range stops at zero."""
    return max(ratio - half_width(sd), 0.0), ratio + half_width(sd)
