"""Each mechanism of the tracker, with the values of `Tuning` that switch it off."""

from math import inf

HUGE = 1e6  # where infinity would meet zero in a product

MECHANISMS: dict[str, dict[str, float]] = {
    "high-pass": {"high_pass": 0.05},
    "low-pass": {"low_pass": 100.0},
    "settling": {"settling": 0.1},
    "warm-up": {"warm_up": 0.0},
    # Gaps.
    "bridging gaps": {"bridged_gap": 0.0},
    "hold after a gap": {"ringing": 0.0},
    "harmless gaps": {"harmless_gap": 0.0},
    # Noise.
    "own share": {"own_share": 0.0},
    "least load": {"load_share": 0.0},
    "estimated load": {"load_growth": 0.0},
    "input error": {"input_share": 0.0},
    "weak tail": {"peak_share": 0.0},
    "rising noise": {"noise_memory": inf},
    # Holds.
    "quiet hold": {"least_signal": 0.0},
    "least motion": {"least_motion": 0.0},
    "unexplained hold": {"most_unexplained": HUGE},
    "unmoved hold": {"least_response": 0.0},
    "instrumental variable": {"ambient_margin": 0.0},
    "ambient misfit": {"ambient_misfit_margin": 0.0},
    "untracked shaking": {"untracked_memory": inf},
    "idle doubt": {"idle_memory": inf},
    # Process noise.
    "steady drift": {"drift": 0.0},
    "trend drift": {"trend_drift": 0.0},
    "noise margin": {"noise_margin": 0.0},
    "common drift": {"rough_misfit": inf},
    "freer damping": {"damping_freedom": 1.0},
    "restraint": {"rise_sd": HUGE},
    # Channels.
    "disagreement": {"disagreement": HUGE},
    "contrast": {"contrast": 0.0},
    "usual contrast": {"usual_contrast": 0.0},
    "ground pair": {"pair_disagreement": 0.25},
    "gross faults": {"gross_factor": HUGE},
    # Ranges.
    "error per loss": {"error_per_loss": 0.0},
    "error per misfit": {"error_per_misfit": 0.0},
    "error per usual misfit": {"error_per_usual_misfit": 0.0},
    "misplaced loss": {"misplaced_per_misfit": 0.0},
    "least error": {"least_error_per_squared_misfit": 0.0},
    "motion error": {"motion_error": 0.0},
    "blindness": {"blindness_per_squared_misfit": 0.0},
    "healing": {"most_healing": 0.0},
    "error per rise": {"error_per_rise": 0.0},
    "no fit": {"no_fit": inf},
    "best fit": {"settled_memory": inf},
    "groups": {"useful_sd": inf},
    # Spectra.
    "spectra": {"least_spectral_sd": inf},
    "spectral forgetting": {"spectral_memory": inf},
    "spectral outliers": {"spectral_outlier": inf},
    "least spectral sd": {"least_spectral_sd": 0.0},
    "spectral margin": {"overruling": 0.0},
    "near shifts": {"usual_shift": inf},
    "outgrown spectra": {"outgrown": HUGE},
}

# What these guard against is rare or absent in the simulator. Each reason was seen on other records.
NOT_SIMULATED = {
    "warm-up": "a bridge that yields at 1.7 g in OpenSees: the frequency is 6 % low",
    "freer damping": "a bridge that yields at 1.7 g in OpenSees: the frequency is 5 % low",
    "restraint": "measured steel frame: a storey reads 1.37",
    "near shifts": "measured bridges: a chance match of the spectra, far from the true one",
}
