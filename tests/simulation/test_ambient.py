import numpy as np
import pytest
from scipy import signal

from stiffwatch.model.modes import natural_modes
from stiffwatch.simulation.ambient import AmbientSpecimen, Loss, Site
from stiffwatch.simulation.days import START
from stiffwatch.simulation.weather import DAY, HOUR, YEAR, Climate, Waves, air_temperature
from stiffwatch_ingest.errors import InputError
from tests.support import example, true_overall

RUSH_HOUR = START + 8 * HOUR  # of a Monday
ROOF = 3


@pytest.fixture(scope="module")
def office():
    return example("shear")


def spectrum(samples, other=None, length=4096):
    return signal.csd(samples, samples if other is None else other, 100.0, nperseg=length, detrend="linear")


def test_the_air_has_seasons_days_and_spells():
    hours = START + np.arange(0, 10 * YEAR, HOUR)
    air = air_temperature(Climate(), np.random.default_rng(0))(hours)
    cycles = np.column_stack([f(2 * np.pi * hours / p) for p in (YEAR, DAY) for f in (np.cos, np.sin)])
    fit = np.linalg.lstsq(cycles, air - air.mean())[0]
    assert air.mean() == pytest.approx(9, abs=0.7)
    assert np.hypot(fit[::2], fit[1::2]) == pytest.approx([10, 4], abs=0.7)
    spells = air - air.mean() - cycles @ fit
    assert spells.std() == pytest.approx(3.6, rel=0.1)
    assert np.corrcoef(spells[96:], spells[:-96])[0, 1] == pytest.approx(np.exp(-1), abs=0.1)
    assert air[: 31 * 24].mean() < 4 and air[181 * 24 : 212 * 24].mean() > 14


def test_a_lag_is_that_of_a_body_that_the_air_warms():
    air, times = Waves.random(np.random.default_rng(0), 3.0, DAY), np.arange(0, 4 * DAY, 30.0)
    _, body, _ = signal.lsim(([1], [5 * HOUR, 1]), air(times), times)
    np.testing.assert_allclose(air.lagged(5 * HOUR)(times)[-2000:], body[-2000:], atol=0.01)


def test_each_part_has_its_own_slope_and_lag_and_stiffens_in_frost(office):
    specimen, times = AmbientSpecimen(office), START + np.arange(0, YEAR, 17 * HOUR)
    logs = np.log([specimen.weather_factors(utc) for utc in times])
    recent = specimen.air(times[:, None] - np.arange(0, 3 * DAY, 2 * HOUR))
    warm, frozen = recent.min(axis=1) > 3, recent.mean(axis=1) < -1
    terms = np.column_stack([np.ones(len(times)), recent[:, :12]])
    fit = np.linalg.lstsq(terms[warm], logs[warm])[0]
    slopes = -fit[1:].sum(axis=0)
    assert np.all((slopes > 0.001) & (slopes < 0.005)) and np.ptp(slopes) > 0.0005
    now = np.linalg.lstsq(terms[warm, :2], logs[warm])[0]
    assert np.all((logs - terms @ fit)[warm].std(axis=0) < (logs - terms[:, :2] @ now)[warm].std(axis=0))
    assert frozen.any() and (logs - terms @ fit)[frozen].mean() > 0.01
    assert np.all(AmbientSpecimen(office, site=Site(weather_effect=0)).weather_factors(START) == 1)


def test_a_window_has_the_frequency_damping_and_shape_of_the_weakened_model(office):
    site = Site(damping=0.01, weather_effect=0)
    samples = AmbientSpecimen(office, 0, [Loss("storey1", 0.6, START)], site).window(RUSH_HOUR, 3600)
    true = natural_modes(office.model, 1, np.array([0.6, 1, 1]))
    lines, roof = spectrum(samples[:, ROOF], length=2**15)
    near = np.abs(lines / true.frequencies_hz[0] - 1) < 0.05
    lines, roof = lines[near], roof[near].real
    found = np.average(lines, weights=roof**2)
    assert found == pytest.approx(true.frequencies_hz[0], rel=0.004)
    # Half of a resonance's power lies within its half-power band.
    assert roof[np.abs(lines / found - 1) < 0.01].sum() / roof.sum() == pytest.approx(
        np.arctan(1) / np.arctan(5), abs=0.07
    )
    shape = [
        spectrum(samples[:, c], samples[:, ROOF], 2**15)[1][near].real.sum() / roof.sum() for c in (1, 2)
    ]
    assert shape == pytest.approx(true.shapes[:2, 0] / true.shapes[3, 0], rel=0.04)


def test_the_weather_moves_the_frequencies_and_leaves_the_truth(office):
    specimen = AmbientSpecimen(office, site=Site(damping=0.005, weather_effect=3))
    seasons = START + 15 * DAY, START + 200 * DAY
    stated = [specimen.modes(utc).frequencies_hz[0] for utc in seasons]
    assert stated[0] > 1.05 * stated[1]
    for utc, frequency in zip(seasons, stated, strict=True):
        lines, roof = spectrum(specimen.window(utc)[:, ROOF], length=8192)
        assert lines[np.argmax(roof.real * (lines > 1) * (lines < 4))] == pytest.approx(frequency, rel=0.01)
        assert specimen.true_overall(utc) == pytest.approx(1)


def test_a_loss_lasts_from_its_time_until_the_next(office):
    losses = [Loss("storey2", 0.7, START + DAY), Loss("storey2", 0.9, START), Loss("storey1", 0.8, START)]
    specimen = AmbientSpecimen(office, losses=losses)
    found = [specimen.true_ratios(START + seconds).tolist() for seconds in (-1, 0, YEAR)]
    assert found == [[1, 1, 1], [0.8, 0.9, 1], [0.8, 0.7, 1]]
    assert specimen.true_overall(START) == pytest.approx(true_overall(office, [0.8, 0.9, 1]))


def test_a_window_depends_only_on_the_seed_and_its_time(office):
    one, same, other = (AmbientSpecimen(office, seed) for seed in (1, 1, 2))
    first, later = one.window(START, 10.01), one.window(START + DAY, 20)
    assert first.shape == (1001, 4)
    assert np.array_equal(same.window(START + DAY, 20), later) and np.array_equal(
        same.window(START, 10.01), first
    )
    for different in other.window(START, 10.01), later[:1001]:
        assert abs(np.corrcoef(first[:, ROOF], different[:, ROOF])[0, 1]) < 0.5


def test_model_error_changes_the_modes_and_not_the_weather(office):
    exact, rough = (AmbientSpecimen(office, 3, model_error=error) for error in (False, True))
    ratios = rough.modes(START).frequencies_hz[:4] / exact.modes(START).frequencies_hz
    assert np.ptp(ratios) > 0.01 and rough.true_overall(START) == pytest.approx(1)
    assert rough.air(START) == exact.air(START)


def test_nights_are_quieter_than_rush_hours_and_the_ground_is_near_still(office):
    specimen = AmbientSpecimen(office)

    def rms(hour):
        windows = (specimen.window(START + 7 * week * DAY + hour * HOUR, 30) for week in range(25))
        return np.median([signal.detrend(window, axis=0).std(axis=0) for window in windows], axis=0)

    rush, night = rms(8), rms(3)
    assert rush.max() == pytest.approx(Site().motion, rel=0.25)
    assert night[ROOF] < 0.25 * rush[ROOF] and rush[0] < 0.03 * rush[ROOF]


def test_a_still_structure_shows_the_noise_and_the_drift(office):
    steady = AmbientSpecimen(office, site=Site(motion=0, drift=0)).window(START, 100)
    assert steady.std(axis=0) == pytest.approx([Site().noise] * 4, rel=0.05)
    drifting = AmbientSpecimen(office, site=Site(motion=0))
    times = START + np.arange(12) * 30 * DAY
    offsets = [drifting.window(utc, 10)[:, ROOF].mean() for utc in times]
    assert abs(np.corrcoef(offsets, drifting.air(times))[0, 1]) > 0.99


def test_a_machine_hums_in_working_hours_only(office):
    specimen = AmbientSpecimen(office, site=Site(machine_hz=4.4))

    def prominence(utc):
        lines, power = spectrum(specimen.window(utc)[:, 2])
        return power.real[np.abs(lines - 4.4) < 0.05].max() / np.median(power.real[np.abs(lines - 4.4) < 0.4])

    assert prominence(RUSH_HOUR) > 30
    assert prominence(START) < 3 and prominence(RUSH_HOUR + 5 * DAY) < 3


def test_a_velocity_is_the_integral_of_the_acceleration():
    velocity = {"name": "speed", "role": "response", "dof": 4, "unit": "mm/s"}
    samples = AmbientSpecimen(example("shear", lambda t: t["channels"].append(velocity))).window(RUSH_HOUR)
    lines, across = spectrum(samples[:, 4], samples[:, ROOF])
    ratios = across / spectrum(samples[:, 4])[1]
    near = np.abs(lines - 2.45) < 0.1
    np.testing.assert_allclose(ratios[near], 2j * np.pi * lines[near], rtol=0.05)


def test_a_window_needs_samples(office):
    with pytest.raises(InputError, match="under two samples"):
        AmbientSpecimen(office).window(START, 0.001)
