"""What any release stored opens whole, and can be built on."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxtail
from tests.released import answers, commands, stored
from tests.released.releases import CORRECTED_QUANTITIES, assert_none, each, each_release, recorded

pytestmark = pytest.mark.usefixtures("in_copy")
FIRST = "3235a84"


def files(*prefixes, having="attributes"):
    return each(
        lambda release: [
            name for name, entry in recorded(release, "values").items() if name.startswith(prefixes) and having in entry
        ]
    )


def table_differences(values, sweep, tolerance=1e-12):
    yield from stored.differences(values["results"], sweep.results(), "results", tolerance)
    yield from stored.differences(values["summary"], sweep.summary(), "summary", tolerance)


def run_study(folder, **options):
    if (name := Path(folder).name) != "own-function":
        return jaxtail.run_sweep(f"{name}.toml", folder, **options)
    own = stored.own_code(".")
    return jaxtail.run_sweep(own.STUDY, folder, function=own.largest, **options)


@files("fits", "margins", "posterior")
def test_a_result_opens_whole(release, name):
    values, opened = recorded(release, "values")[name], stored.open_stored(name)
    assert_none(stored.differences(values["attributes"], opened))
    assert set(values["printed"]) <= set(stored.printed_numbers(opened))


@files("fits", "margins")
def test_saving_a_fit_or_margins_again_loses_nothing(release, name):
    before = json.loads(Path(name).read_text())
    save = jaxtail.save_fit if name.startswith("fits") else jaxtail.save_margins
    save(name, stored.open_stored(name))
    del before["version"]
    assert_none(stored.differences(before, json.loads(Path(name).read_text())))
    assert_none(stored.differences(recorded(release, "values")[name]["attributes"], stored.open_stored(name)))


@files("posterior")
def test_saving_a_posterior_again_loses_nothing(release, name):
    jaxtail.save_posterior(name, stored.open_stored(name))
    assert_none(stored.differences(recorded(release, "values")[name]["attributes"], stored.open_stored(name)))


@files("sweeps")
def test_a_sweep_opens_whole(release, name):
    values, sweep = recorded(release, "values")[name], stored.open_stored(name)
    assert_none(stored.differences(values["attributes"], sweep))
    assert_none(table_differences(values, sweep))
    assert str(sweep)


@files("sweeps")
def test_a_sweep_redraws(release, name):
    values = recorded(release, "values")[name]
    made = [Path(name, file) for file in values["attributes"][".manifest"]["files"] if file != "manifest.json"]
    for path in made:
        path.unlink()
    assert_none(table_differences(values, run_study(name, redraw=True), 1e-9))
    assert all(path.exists() for path in made)


@each_release()
def test_configs_describe_the_same_studies(release):
    assert stored.read_configs() == recorded(release, "configs")


@pytest.mark.headline
@files("fits", "posterior", having="risk")
def test_risk_is_unchanged(release, name):
    risk = jaxtail.risk(name, 2, quantile=0.99)
    assert risk.probability.value == pytest.approx(recorded(release, "values")[name]["risk"], rel=0.05)


@pytest.mark.headline
@each(lambda release: recorded(release, "answers") if (release / "answers.json").exists() else ())
def test_answers_agree_within_their_monte_carlo_errors(release, name):
    answer = answers.QUESTIONS[name](seed=0)
    assert_none(answers.disagreements(recorded(release, "answers")[name], answer))


@pytest.mark.headline
@each_release(having="events.nc.gz")
def test_an_event_set_keeps_its_layout(release):
    assert commands.run(recorded(release, "commands")["events"]["line"])[0] == 0
    Path("events.nc").write_bytes(gzip.decompress(Path("events.nc.gz").read_bytes()))
    released = stored.snapshot(answers.layout_of("events.nc"))
    assert released["attributes"]["format"] == "jaxtail-events"
    assert_none(stored.differences(released, answers.layout_of("new.nc")))


@pytest.mark.headline
@files("margins")
def test_stored_coefficients_keep_their_meaning(release, name):
    assert commands.run(f"margins {stored.MARGINS[Path(name).stem]} --out new.json")[0] == 0
    released = jaxtail.load_margins(name)
    again = jaxtail.load_margins("new.json")
    for term, se in released.se.items():
        # A threshold's coefficients have no standard errors.
        assert again.coef[term] == pytest.approx(released.coef[term], rel=0.01, abs=(se or 0.1) / 10)
        assert se is None or again.se[term] == pytest.approx(se, rel=0.05)


@pytest.mark.headline
@files("fits/censored", "fits/gpd-margins", "fits/bootstrapped")
def test_a_fit_checks_predicts_and_simulates(release, name):
    fit = jaxtail.load_fit(name)
    assert str(jaxtail.check(fit, "rain.csv", replicates=20))
    assert np.isfinite(jaxtail.predict(fit, "rain.csv", grid=3, draws=100).draws).all()
    assert np.isfinite(jaxtail.simulate(fit.model, fit.sites, rows=1200).values).all()


@pytest.mark.headline
@files("fits/censored", "fits/maxima")
def test_stored_parameters_keep_their_meaning(release, name):
    fit = jaxtail.load_fit(name)
    again = jaxtail.fit(fit.data.source, fit.sites, model=fit.model.name, margins=fit.settings.margins)
    for parameter, value in recorded(release, "values")[name]["attributes"][".params"].items():
        assert again.params[parameter] == pytest.approx(value, abs=fit.se[parameter] / 2)


@pytest.mark.slow  # The first release's studies, below, are resumed by the same code.
@each(lambda release: sorted(path.name for path in release.glob("unfinished/*") if release.name != FIRST))
def test_a_study_goes_on_to_the_released_results(release, name):
    """The stored half is kept, and the half that is computed today agrees with the release's."""
    kept = {path: path.read_bytes() for path in Path("unfinished", name).glob("parts/*/*.npz")}
    assert kept
    sweep = run_study(f"unfinished/{name}", batch_size=2)
    # Another processor's rounding moves where a search stops.
    assert_none(table_differences(recorded(release, "values")[f"sweeps/{name}"], sweep, 0.01))
    assert all(path.read_bytes() == content for path, content in kept.items())


# The first release's study at precision 12. Its own random points put its standard errors up to 27% from these, so
# other points cannot repeat them. They must be no further off.
PRECISE = {
    "delta_se": [0.0414, 0.0544, 0.0956, 0.1972, 0.0336, 0.0540, 0.2045, 0.0555],
    "rho_se": [0.1849, 0.1025, 0.1454, 0.1813, 0.0465, 0.1339, 0.1856, 0.0752],
}


@pytest.mark.headline
@each(lambda release: sorted(path.name for path in release.glob("unfinished/*") if release.name == FIRST))
@pytest.mark.parametrize("start", ["halfway", "afresh"])
def test_a_study_gives_the_first_releases_results(release, name, start):
    if start == "afresh":
        shutil.rmtree(f"unfinished/{name}")
    kept = {path: path.read_bytes() for path in Path("unfinished", name).glob("parts/*/*.npz")}
    assert bool(kept) == (start == "halfway")
    # A folder goes on with the release's default margins by itself. A new one must ask for them.
    overrides = {"estimator.margins": "rank"} if start == "afresh" and name != "own-function" else None
    sweep = run_study(f"unfinished/{name}", batch_size=2, overrides=overrides)
    # Another processor's rounding moves where a search stops.
    results, summary = sweep.results(), sweep.summary()
    noisy = {*PRECISE} & {*results}
    apart, released = {*CORRECTED_QUANTITIES, *noisy}, jaxtail.load_sweep(f"sweeps/{name}").results()
    for quantity in noisy:
        now, then = (np.abs(np.log(table[quantity] / PRECISE[quantity])) for table in (results, released))
        assert now.mean() <= then.mean() and now.max() <= then.max()
    corrected = [f"results[{quantity}]" for quantity in apart]
    corrected += [f"summary[{x}][{row}]" for x in summary for row in summary.index[summary.quantity.isin(apart)]]
    breaks = table_differences(recorded(release, "values")[f"sweeps/{name}"], sweep, 0.01)
    assert_none(text for text in breaks if not text.startswith(tuple(corrected)))
    for quantity in CORRECTED_QUANTITIES & {*results}:  # A folder never mixes the two.
        assert results[quantity].isna().any() == (start == "halfway") and results[quantity].notna().any()
    assert all(path.read_bytes() == content for path, content in kept.items())
