"""The 95 % range that goes with every reported value."""

SDS_IN_RANGE = 1.96  # either side of the value


def half_width(sd: float) -> float:
    return SDS_IN_RANGE * sd


def ratio_range(ratio: float, sd: float) -> tuple[float, float]:
    """No stiffness is negative, so the range stops at zero."""
    return max(ratio - half_width(sd), 0.0), ratio + half_width(sd)


def rounded_range(ratio: float, sd: float, decimals: int = 2) -> tuple[float, float]:
    """For printing. Ends that would be equal are rounded outwards, since no ratio is exact."""
    scale = 10**decimals
    low, high = ratio_range(ratio, sd)
    if round(low, decimals) != round(high, decimals):
        return round(low, decimals), round(high, decimals)
    below, above = low * scale // 1, -(-high * scale // 1)
    return below / scale, max(above, below + 1) / scale
