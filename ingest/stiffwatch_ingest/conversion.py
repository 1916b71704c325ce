"""From what a recorder gives to SI units: a channel's sensitivity, polarity and delay."""

from dataclasses import dataclass
from pathlib import Path

from stiffwatch_ingest.channels import LONGEST_DELAY, Channel
from stiffwatch_ingest.errors import InputError
from stiffwatch_ingest.units import QUANTITIES, RAW_UNITS, TO_SI, same_unit


@dataclass(frozen=True, slots=True)
class Conversion:
    """Turns one channel's recorded values into SI values at the right time."""

    scale: float  # SI units for one of the recorder's; negative if the sensor is reversed
    delay: float  # s by which the samples lag the motion; `Resampler` takes it out


def conversion_for(
    channel: Channel, unit: str | None = None, when: float | None = None, stream: str | None = None
) -> Conversion:
    """For values that their file or stream says are in `unit`, or None if it does not say.

    StationXML is searched for `stream`, by default the channel's source, at the POSIX time `when`, by
    default its latest epoch. Values that are already physical take no sensitivity.
    """
    physical = unit is not None and unit in TO_SI
    if unit is not None and physical and not same_unit(unit, channel.unit):
        raise InputError(
            f"its values are in {unit}, but channel {channel.name!r} of the structure file has unit = "
            f'"{channel.unit}". Make the two agree.'
        )
    scale, polarity, delay = None, 1, 0.0
    if channel.stationxml and not physical:
        scale, polarity, delay = _from_stationxml(channel, unit, when, stream or channel.source_name)
    if channel.sensitivity and not physical:
        scale = channel.to_si / channel.sensitivity
    if scale is None and unit in RAW_UNITS:
        raise InputError(
            f"its values are in {unit}. In the structure file, give channel {channel.name!r} a "
            f"`sensitivity` ({'counts' if unit == 'counts' else 'volts'} for 1 {channel.unit}) or a "
            "`stationxml`."
        )
    scale = (scale or channel.to_si) * RAW_UNITS.get(unit or "", 1.0)
    return Conversion(
        scale * (channel.polarity or polarity), delay if channel.delay is None else channel.delay
    )


def _from_stationxml(
    channel: Channel, unit: str | None, when: float | None, stream: str
) -> tuple[float, int, float]:
    from stiffwatch_ingest.formats.stationxml import find_response

    found = find_response(Path(str(channel.stationxml)), stream, when)
    place = f"{channel.stationxml}: {found.stream}"
    if not any(found.input_unit in units and channel.unit in units for units in QUANTITIES):
        raise InputError(
            f"{place} measures {found.input_unit}, but channel {channel.name!r} is in {channel.unit}. "
            "Check its `source`."
        )
    if not channel.sensitivity and (found.output_unit == "counts") != (unit in (None, "counts")):
        raise InputError(
            f"{place} is given in {found.output_unit}, but the values are in {unit or 'counts'}. "
            f"Give channel {channel.name!r} a `sensitivity`."
        )
    if channel.delay is None and not abs(found.delay) <= LONGEST_DELAY:
        raise InputError(f"{place} has a delay of {found.delay:g} s. Give {channel.name!r} its own `delay`.")
    per_si = found.sensitivity * RAW_UNITS.get(found.output_unit, 1.0) / TO_SI[found.input_unit]
    return 1 / abs(per_si), 1 if per_si > 0 else -1, found.delay
