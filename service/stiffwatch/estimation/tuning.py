"""Every constant of the tracker, with its unit and its reason.

None depends on a structure: times are in periods of its first mode, and sizes are relative to its
motion. The values come from a search over simulated and measured cases (docs/accuracy.md).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Users never set these. `benchmarks/tuning.py` shows what each mechanism is worth."""

    # The band, in first-mode frequencies.
    high_pass: float = 0.5  # removes offsets and the drift of a yielding structure, and rings only briefly
    low_pass: float = 1.25  # model error lives above it

    # Times, in periods.
    settling: float = 3.0  # until a channel's filter has forgotten its start
    warm_up: float = 2.0  # from then until the motion is known well enough to learn from
    harmless_gap: float = 0.12  # a gap is filled with the last sample, and the band smooths over this much
    least_harmless_gap: int = 4  # samples: enough for the longest spike
    bridged_gap: float = 1.5  # after a longer gap the channel starts again
    ringing: float = 1.0  # for which any other gap disturbs the band's filter
    review: float = 0.125  # between two looks at the noise, the holds and the channels
    power_memory: float = 0.55  # of mean squares; short, so that the fit recovers as soon as it is right
    error_memory: float = 0.11  # of the two parts of the residual; shorter, to catch a fault as it begins
    peak_memory: float = 40.0  # for which weak motion after strong counts for less
    roughness_memory: float = 5.0
    trend_memory: float = 1.6  # over which a ratio's corrections are summed
    settled_memory: float = 0.6  # of motion as strong as the event's peak, that outdates its best fit
    disagreement_time: float = 3.0  # for which a channel must disagree to be left out, or agree to return

    # Times, in seconds.
    noise_memory: float = 60.0  # over which the noise floor can rise by a factor of e
    ambient_memory: float = 20.0  # several trucks' worth
    idle_memory: float = 3600.0  # of holding, after which a ratio is as uncertain as at the start
    healing_time: float = 5.0  # after the last motion, by which half of the healing may have come
    untracked_memory: float = 5.0  # of strong motion that cannot be followed, after which a ratio is unknown

    # Noise, from the residuals. Shares are of amplitudes.
    own_share: float = 0.02  # of a channel's residual: at least this is its own error, and not a load
    load_share: float = 0.4  # of the residuals: at least this is an unmodelled load
    load_growth: float = 1.27  # times the estimated load, which the filter always underestimates
    input_share: float = 1.0  # of the channels' own errors, that the measured input has too
    noise_share: float = 0.56  # of all these, that acts as white noise would
    peak_share: float = 1.3  # of a rough calibration's misfit, times the recent peak: the least error

    # When to hold.
    least_signal: float = 8.0  # times the noise in the band; less would bias the ratios
    least_motion: float = 0.002  # m/s², for a sensor whose noise is not white and so is underestimated
    most_unexplained: float = 2.0  # response over what the measured input could cause
    least_response: float = 0.15  # over what it must cause; less, and the input channel is at fault
    still_ground: float = 0.22  # response that the input could cause, below which the rest is ambient
    ambient_margin: float = 2.3  # times the mean ambient motion, which comes in bursts
    ambient_misfit_margin: float = 8.0  # the same for the residuals that it leaves
    strong_motion: float = 1.0  # m/s² r.m.s.: more than traffic gives, and enough to do damage
    harmless_motion: float = 0.2  # m/s² r.m.s. of a response, which hardly softens a structure

    # How fast the ratios may move. Standard deviations are of logarithms, and rates are for one period.
    first_sd: float = 0.03  # of a calibrated ratio: temperature moves it this much
    first_sd_uncalibrated: float = 0.15
    first_damping_sd: float = 0.3
    drift: float = 0.0013  # rate with a perfect fit, so that slow change is followed
    trend_drift: float = (
        0.5  # rate with a misfit of 1, for each unit of evidence that this ratio is the cause
    )
    trend_threshold: float = 1.55  # standard deviations of the summed corrections, where evidence begins
    noise_margin: float = 3.4  # times a channel's noise: a residual up to this is no misfit
    widest: float = 0.33  # beyond it the linearisation would fail
    rough_misfit: float = 0.15  # of a calibration, at which half of the ratios' drift is common to them all
    damping_freedom: float = 2.75  # times as fast and as far: yielding multiplies the damping
    usual_rise: float = 0.1  # above a calibrated baseline, as in a frost; damage never stiffens
    rise_sd: float = 0.05  # of the belief, renewed each period, that a ratio is no higher than that
    relinearise: float = 0.03  # the second-order error is then under 0.05 %
    lowest_ratio: float = 0.02
    highest_ratio: float = 5.0
    lowest_damping: float = 1e-5  # each Rayleigh term's damping ratio in the first mode
    highest_damping: float = 0.3

    # When a channel disagrees.
    disagreement: float = 0.25  # residual over motion
    contrast: float = 3.0  # and times that of the typical channel, since damage upsets them all
    usual_contrast: float = 6.0  # and times the calibration's misfit, which is the model's fault
    pair_disagreement: float = 0.5  # of two ground channels, from their mean
    gross_factor: float = 6.0  # times too large or too small: left out at once

    # Errors that more data do not average away, as relative errors of the channels.
    uncalibrated_error: float = 0.01  # a sensor's gain, by its data sheet
    error_per_loss: float = 0.005  # for each unit of the largest log ratio: damage is never quite as modelled
    error_per_misfit: float = 0.2  # of the present misfit
    error_per_usual_misfit: float = 0.12  # of the calibration's, most of which cancels while nothing changes
    misplaced_per_misfit: float = 4.0  # share of a local loss that may lie elsewhere, for each unit of that
    least_error_per_squared_misfit: float = 8.0  # of an element's log ratio, from the calibration's misfit
    least_error_per_misfit: float = 0.6  # of any log ratio: a misfit changes with the motion
    motion_error: float = 0.04  # the limit of that: two weak earthquakes differ by no more
    blindness_per_squared_misfit: float = 0.5  # of any: a very rough model can miss a loss altogether
    healing_per_misfit: float = 14.0  # share of a loss that may heal unseen; softening shows as misfit
    most_healing: float = 0.15  # the limit of that
    error_per_rise: float = 1.5  # of a log ratio, for each unit by which it has just risen
    no_fit: float = 0.6  # a misfit at which the ratios mean nothing, however low, and raise no alarm
    largest_error: float = 0.5  # of a log ratio, however little the sensors see of it
    useful_sd: float = 0.1  # of a log ratio; elements that would be less sure are reported in groups too
    unknown_sd: float = 0.15  # of a ratio; beyond it, a sound element and a damaged one look alike
    unknown_relative_sd: float = 0.35  # beyond it the range spans a factor of four

    # The shift of the measured spectra. Misfits are of the logarithm of a spectral ratio.
    spectral_memory: float = 20.0  # windows
    spectral_freedom: float = 16.0  # independent values in the band: one for each period of a window
    spectral_outlier: float = 0.8  # a machine's tone, or a notch, counts as no further off than this
    least_spectral_sd: float = 0.04  # of log `overall`: two weak earthquakes differ by this much
    usual_shift: float = 0.3  # of log `overall`: the scale of a Cauchy prior, against chance matches far away
    overruling: float = 3.0  # sds of a measurement, by which the filter may differ: uneven losses mislead it
    outgrown: float = 2.0  # times the strongest motion that a measurement has seen, which outdates it
