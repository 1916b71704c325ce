"""Each paper's table, recomputed on simulated examples, beside the published figures."""

import argparse
import multiprocessing
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks import examples_of_papers as papers
from benchmarks.trials import EXAMPLES
from stiffwatch import InputError, Monitor, Structure, find_modes, identify, load_structure
from stiffwatch.identification.batch_filter import BatchFilter, Noise
from stiffwatch.identification.global_iteration import iterate
from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.sequence import play_sequence
from stiffwatch_ingest.block import Floats
from stiffwatch_ingest.units import GRAVITY

DRAWS = 200
TOKI_DRAWS = 6
SOYOZ_MEASURED = {"WN-1": 2.93, "WN-2": 2.54, "WN-3": 1.76, "WN-4": 1.56}
SOYOZ_COMPUTED = {"WN-1": 2.94, "WN-2": 2.55, "WN-3": 1.82, "WN-4": 1.64}


def table(*rows: list[object]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def ratios_of(structure: Structure, samples: Floats) -> tuple[Floats, Floats]:
    found = identify(structure, samples, gain_error=0).ratios.values()
    return np.array([ratio.value for ratio in found]), np.array([ratio.sd for ratio in found])


def oreta() -> str:
    found = identify(*papers.oreta(), harmonic_dof=1)
    ours = found.damping_ratio, found.f1_hz, found.force_amplitude, found.force_hz
    values = [f"{m.value * scale:.4g}" for m, scale in zip(ours, [1, 2 * np.pi] * 2, strict=True) if m]
    return table(
        ["Oreta, Table 1", "h", "ω", "f", "p"],
        ["True", 0.05, 25, 0.25, 25],
        ["Published", 0.05454, 24.95, 0.2646, 25.05],
        ["stiffwatch", *values],
    )


def toki_errors(ground: Floats, noise: float, rng: np.random.Generator) -> tuple[float, float, int]:
    """The worst stiffness error, the peak's error, and by how many samples the peak is out."""
    found = identify(*papers.toki(ground, noise, rng), gain_error=0)
    assert found.ground is not None
    stiffness = 200 * np.array([ratio.value for ratio in found.ratios.values()])
    ours, true = np.abs(found.ground), np.abs(ground)
    return (
        np.abs(stiffness / papers.TOKI_STIFFNESS - 1).max(),
        ours.max() / true.max() - 1,
        int(ours.argmax() - true.argmax()),
    )


def toki(el_centro: Path | None) -> str:
    rng = np.random.default_rng(1)
    grounds = {"White noise": lambda: papers.toki_ground(rng)}
    if el_centro:
        time, g = np.loadtxt(el_centro).T
        motion = signal.resample_poly(g * GRAVITY, round(100 * (time[1] - time[0])), 1)
        grounds["El Centro"] = lambda: np.pad(motion, (0, 600))
    rows: list[list[object]] = [["Published: white noise; El Centro", "14 %; 10 %", "-; 4 %", "-; 0"]]
    for name, ground in grounds.items():
        for noise in (0.01, 0.1):
            draws = TOKI_DRAWS if name == "White noise" else 2
            results = []
            for _ in range(draws):
                with suppress(InputError):
                    results.append(toki_errors(ground(), noise, rng))
            cells = ["", "", f"all {draws} refused"]
            if results:
                stiffness, peak, late = np.abs(results).T
                cells = [f"{np.median(errors):.1%}, {errors.max():.1%}" for errors in (stiffness, peak)]
                cells.append(
                    ", ".join([f"{samples:.0f}" for samples in late] + ["refused"] * (draws - len(late)))
                )
            rows.append([f"{name}, {noise:.0%} noise", *cells])
    return table(
        [
            "Toki, Tables 3 to 5",
            "Stiffness error: median, worst",
            "Peak error",
            "Samples by which the peak is out",
        ],
        *rows,
    )


def koh_twelve() -> str:
    errors = []
    for floors in (range(1, 13), range(2, 13, 2)):
        structure, samples = papers.koh(papers.KOH_TWELVE, list(floors))
        ratios, _ = ratios_of(structure, papers.with_noise(samples, 0.2, np.random.default_rng(2)))
        errors.append(f"{100 * np.abs(ratios - papers.KOH_TWELVE).max():.1f}")
    heading = ["Koh, Table 1: worst error in points, 20 % noise", "12 sensors", "6 sensors"]
    return table([*heading], ["Published", 4.2, 40], ["stiffwatch", *errors])


def koh_three_draw(seed: int) -> tuple[Floats, Floats]:
    structure, samples = papers.koh(papers.KOH_THREE, [1, 2, 3])
    return ratios_of(structure, papers.with_noise(samples, 0.2, np.random.default_rng(seed)))


def koh_three(draws: list[tuple[Floats, Floats]]) -> str:
    ratios, sd = np.transpose(draws, (1, 0, 2))
    covered = np.abs(ratios - papers.KOH_THREE) <= 1.96 * sd
    return table(
        ["Koh, Table 2: per cent, 20 % noise", "Storey 1", "Storey 2", "Storey 3"],
        ["True", 85, 100, 70],
        ["Published, with its deviation", "86.7, 5.8", "95.1, 5.8", "70.5, 5.8"],
        [
            "stiffwatch, mean",
            *(f"{100 * r:.1f}, {100 * s:.1f}" for r, s in zip(ratios.mean(0), sd.mean(0), strict=True)),
        ],
        [f"95 % ranges that cover, of {len(draws)}", *(f"{share:.1%}" for share in covered.mean(axis=0))],
    )


def consistency(noise: float, draws: int) -> list[tuple[float, float]]:
    """With our noise and with Q = 0: the last error over its deviation, and the paper's index; r.m.s."""
    structure, clean = papers.koh_single()
    batch = BatchFilter(structure, natural_modes(structure.model, 1))
    start, prior = np.log([1, structure.damping.mass, structure.damping.stiffness]), np.array([0.2, 1, 1])
    known = Noise((noise * clean.std(axis=0)[1:]) ** 2, (noise * clean.std(axis=0)[:1]) ** 2, 0.0)
    results = []
    for seed in range(draws):
        samples = papers.with_noise(clean, noise, np.random.default_rng(seed))
        inputs, responses = samples[:, :1].copy(), samples[:, 1:].copy()
        ours = iterate(batch, inputs, responses, start, prior, known)
        plain = batch.run(inputs, responses, start, np.diag(prior**2), replace(known, inputs=np.zeros(1)))
        pairs = (ours.last_run, ours.covariance[0, 0]), (plain, plain.covariance[0, 0])
        errors = [
            (run.parameters[:, 0] - np.log(papers.KOH_SINGLE_RATIO)) / np.sqrt(variance)
            for run, variance in pairs
        ]
        results.append([(error[-1] ** 2, np.mean(error**2)) for error in errors])
    return [(last, index) for last, index in np.sqrt(np.mean(results, axis=0)).tolist()]


def koh_single() -> str:
    columns = [pair for noise in (0.1, 0.3) for pair in consistency(noise, 40)]
    return table(
        ["Koh, Figure 3", "10 % noise", "With Q = 0", "30 % noise", "With Q = 0"],
        ["Published index", "near 1", "diverges", "near 1", "diverges"],
        ["Index at the end of the record", *(f"{index:.1f}" for _, index in columns)],
        ["Last error over its deviation, r.m.s.", *(f"{last:.1f}" for last, _ in columns)],
    )


def pyoma_frequencies(responses: Floats, near_hz: Floats) -> list[float]:
    """pyOMA2's data-driven subspace method, which takes no input. It is told where to look."""
    from pyoma2.algorithms import SSI
    from pyoma2.setup import SingleSetup

    setup, method = (
        SingleSetup(signal.decimate(responses - responses.mean(axis=0), 4, axis=0), fs=50),
        SSI(name="ssi", method="dat", br=30, ordmax=40),
    )
    setup.add_algorithms(method)
    setup.run_all()
    poles = method.result.Fn_poles
    return [float(np.median(poles[np.abs(poles / hz - 1) < 0.05])) for hz in near_hz]


def soyoz() -> str:
    bridge = load_structure(EXAMPLES / "bridge.toml")
    monitor, rows, tracked, first = Monitor(bridge), [], None, None
    for stage, shaken in play_sequence(bridge):
        after = monitor.process(shaken.samples).f1_hz[-1]
        if stage.earthquake_g is None:
            first = shaken.samples if first is None else first
            measured = next(
                mode for mode in find_modes(bridge, shaken.samples) if mode.model_mode == 1
            ).frequency_hz
            published, computed = SOYOZ_MEASURED[stage.name], SOYOZ_COMPUTED[stage.name]
            difference = f"{(tracked or after) / measured - 1:+.1%}"
            rows.append(
                [stage.name, published, f"{computed / published - 1:+.1%}", f"{measured:.3f}", difference]
            )
        tracked = after
    heading = [
        "Soyoz and Feng, Table III",
        "Measured (Hz)",
        "Their filter before it",
        "`modes` (Hz)",
        "The tracker before it",
    ]

    assert first is not None
    true = natural_modes(bridge.model, 3).frequencies_hz
    blind = load_structure(EXAMPLES / "bridge.toml", without_ground=True)
    methods: list[list[object]] = [["True", *true.round(3)]]
    for name, structure, samples in [
        ("`modes`", bridge, first),
        ("`modes --without-ground`", blind, first[:, 3:]),
    ]:
        found = {mode.model_mode: f"{mode.frequency_hz:.3f}" for mode in find_modes(structure, samples)}
        methods.append([name, *(found.get(number, "not found") for number in (1, 2, 3))])
    methods.append(
        ["pyOMA2, without the ground", *(f"{hz:.3f}" for hz in pyoma_frequencies(first[:, 3:], true))]
    )
    return table([*heading], *rows) + "\n\n" + table(["The modes in WN-1 (Hz)", 1, 2, 3], *methods)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--el-centro", type=Path, help="the 1940 north-south record, as columns of seconds and g"
    )
    el_centro = parser.parse_args().el_centro
    tables = [oreta()]  # compiles before the processes start
    with multiprocessing.Pool() as pool:
        jobs = [pool.apply_async(toki, [el_centro]), *map(pool.apply_async, (koh_twelve, koh_single, soyoz))]
        draws = pool.map(koh_three_draw, range(DRAWS), 5)
        tables += [job.get() for job in jobs]
    tables.insert(3, koh_three(draws))
    print("\n\n".join(tables))


if __name__ == "__main__":
    main()
