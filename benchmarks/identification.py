"""`identify` on simulated specimens that differ from their files, with few sensors and weak earthquakes."""

import argparse
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.trials import EXAMPLES, LEFT_OUT, STRUCTURES
from stiffwatch import Identification, InputError, Structure, identify, load_structure
from stiffwatch.calibration.calibrate import calibrate
from stiffwatch.calibration.structure_file import calibrated_text
from stiffwatch.model.modes import Rayleigh, natural_modes
from stiffwatch.ranges import half_width
from stiffwatch.simulation.model_error import with_model_error
from stiffwatch.simulation.motions import earthquake
from stiffwatch.simulation.recorder import Instrument
from stiffwatch.simulation.sequence import as_inputs
from stiffwatch.simulation.specimen import Specimen
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.units import GRAVITY

DRAWS = 40


@dataclass(frozen=True)
class Outcome:
    """An identification, with the true ratios of the elements and of the whole."""

    found: Identification
    ratios: Floats
    overall: float


def outcomes(seed: int, folder: Path) -> list[Outcome]:
    """Against the file as written; then, after one element has lost up to half, against its calibration."""
    rng, kind = np.random.default_rng([seed, 2]), STRUCTURES[seed % len(STRUCTURES)]
    choices = [(), *LEFT_OUT[kind]]
    written = _without(kind, choices[rng.integers(len(choices))], folder)
    count = len(written.element_names)
    ratios, losses = np.exp(rng.uniform(-0.8, 0.6)) * rng.uniform(0.7, 1.3, count), np.ones(count)
    losses[rng.integers(count)] = rng.uniform(0.5, 1)
    model = with_model_error(written.model.rebased(ratios), rng)
    damping = Rayleigh.from_ratio(rng.uniform(0.02, 0.07), natural_modes(model, 3).frequencies_hz)
    built = replace(written, model=model, damping=damping)
    specimen = Specimen(built, rng, instrument=Instrument(gain_error=0.01))

    def shaken() -> Floats:
        motion = earthquake(rng, 20, specimen.rate, rng.uniform(0.02, 0.1) * GRAVITY, rng.uniform(1.5, 5))
        return specimen.shake(as_inputs(specimen, np.pad(motion, round(4 * specimen.rate)))).samples

    before, path = shaken(), folder / "calibrated.toml"
    path.write_text(calibrated_text(written.path, calibrate(written, [before]), path), encoding="utf-8")
    specimen.weaken(losses)
    in_file, sound, damaged = (
        natural_modes(m, 1).frequencies_hz[0] ** 2 for m in (written.model, model, model.rebased(losses))
    )
    return [
        Outcome(identify(written, before), ratios, sound / in_file),
        Outcome(identify(load_structure(path), shaken()), losses, damaged / sound),
    ]


def _without(kind: str, left_out: tuple[str, ...], folder: Path) -> Structure:
    document, path = tomlkit.parse((EXAMPLES / f"{kind}.toml").read_text()), folder / f"{kind}.toml"
    for channel in [channel for channel in document["channels"] if channel["name"] in left_out]:
        document["channels"].remove(channel)
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    return load_structure(path)


def row(label: str, results: list[Outcome]) -> str:
    """The errors and ranges of `overall`, and of the elements that are not reported as unknown."""
    whole = np.array([(r.found.overall.value, r.found.overall.sd, r.overall) for r in results])
    elements = [pair for r in results for pair in zip(r.found.ratios.values(), r.ratios, strict=True)]
    known = np.array([(ratio.value, ratio.sd, truth) for ratio, truth in elements if ratio.known])
    cells = [label]
    for rows in (whole, known):
        values, sds, truths = rows.T
        errors, covered = np.abs(values / truths - 1), np.abs(values - truths) < half_width(1) * sds
        cells += [f"{np.median(errors):.1%}, {errors.max():.1%}", f"{covered.mean():.0%}"]
    return f"| {' | '.join(cells)} | {len(known)} of {len(elements)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    first, results = parser.parse_args().first_seed, []
    for seed in range(first, first + DRAWS):
        with tempfile.TemporaryDirectory() as folder:
            try:
                results.append(outcomes(seed, Path(folder)))
            except InputError as error:
                print(f"Seed {seed} was refused: {error}")
    print("| Against | `overall`: median, worst | In range | Elements: median, worst | In range | Known |")
    print("|---" * 6 + "|")
    for column, label in enumerate(("The file as written", "Its calibration, after a loss")):
        print(row(label, [result[column] for result in results]))


if __name__ == "__main__":
    main()
