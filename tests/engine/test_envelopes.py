"""Envelopes as things to train, save, fit a taper to, and localize with."""

import copy
import json
import shutil
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import twins
import xarray as xr
from kernel_calls import analyse, any_neighbours
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.dashboard.cli import main
from assimilab.engine import Envelopes, Experiment, ImpactRun, InputError, run, train
from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.batch.training import TrainingJob, command_for
from assimilab.engine.core.geometry import Ring
from assimilab.engine.core.plane import Plane
from assimilab.engine.core.sphere import Sphere, great_circle, icosahedral_sites
from assimilab.engine.cycling.envelopes.settings import TrainingSettings
from assimilab.engine.cycling.envelopes.training import EnvelopeTraining, Groups
from assimilab.engine.diagnostics.fitted import Ellipse, ellipse_weights, fit_ellipse

SAMPLES = Path(__file__).parents[1] / "samples"
RING = {"model.size": 12, "members": 4, "localization.scale": 2, "envelope.longest_lead": 2, "training.truths": 2}
GLOBE = {"model.kind": "two-layer", "model.truncation": 21, "initial_spread": 0.1}
SITES = icosahedral_sites()
X = int(great_circle(np.array([58.28, 15]), SITES).argmin())


@pytest.mark.parametrize(
    ("grid", "centre", "ellipse"),
    [
        (Ring(40), [38.0], (3, 0.8, 9, 9)),
        (Plane(64), [(60.0, 2.0)], (-4, 0.6, 14, 8)),
        (Sphere(48), [(50.0, 170.0)], (25, 0.7, 7000, 3000)),
        (Sphere(48), [(0.0, 15.0)], (0, 1, 9000, 2000)),
    ],
)
def test_a_known_ellipse_above_a_floor_is_found_again(grid, centre, ellipse):
    centre, known = np.array(centre), Ellipse(*np.array(ellipse, dtype=float)[:, None])
    shape = ellipse_weights(known._replace(height=np.ones(1)), grid, centre)
    found = fit_ellipse(0.15 + (known.height - 0.15) * shape, grid, centre)
    count = 3 if isinstance(grid, Ring) else 4
    assert_allclose(np.ravel(found)[:count], ellipse[:count], rtol=0.04, atol=0.05)


def test_the_ellipse_has_the_papers_cut_off_in_each_direction():
    grid, centre = Plane(64), np.array([(30.0, 20.0)])
    north, east = (grid.positions - [30, 25]).T
    angle = np.arctan2(north, east)
    parametric = np.arctan2(20 * np.sin(angle), 8 * np.cos(angle))  # Equations (10) and (11).
    cut_off = np.hypot(20 * np.cos(parametric), 8 * np.sin(parametric))
    expected = 0.5 * twins.taper("gaspari-cohn", np.sqrt(0.3) / 2, np.hypot(north, east) / cut_off)
    assert_allclose(
        ellipse_weights(Ellipse(*np.array([[5.0], [0.5], [20], [8]])), grid, centre)[0], expected, atol=1e-12
    )


@pytest.mark.parametrize("kind", ["rcf", "rcf-rescaled", "fitted"])
def test_at_a_pole_each_localization_is_round(kind):
    rows = Envelopes.stored(21).weights(kind, 1, observation=361).reshape(32, 64)
    assert rows[-1].min() > 0.6
    assert np.ptp(rows, axis=1).max() < (1e-3 if kind == "fitted" else 0.3)


@pytest.mark.parametrize("kind", ["rcf", "rcf-rescaled", "fitted", "rcf-unclipped"])
def test_on_the_ring_an_envelope_localizes_the_filter(kind):
    envelopes = train({"envelope.longest_lead": 1}, cycles=100)
    chosen = {"filter.kind": "letkf", "localization.taper": kind, "inflation.kind": "none"}
    cycle = Experiment(chosen, envelopes=envelopes).collect(1)
    near = any_neighbours(envelopes.weights(kind, 0))
    expected = analyse("letkf", cycle.background[0], range(40), cycle.observation[0], np.ones(40), near)
    assert_allclose(cycle.analysis[0], expected, atol=1e-12)


@pytest.mark.parametrize("kind", ["rcf-rescaled", "fitted"])
def test_without_its_floor_the_envelope_is_about_as_good_as_the_tuned_taper(kind):
    own, usual = (run({"localization.taper": each}, cycles=2000).rmse.mean().item() for each in (kind, "gaussian"))
    assert own != usual
    assert own == pytest.approx(usual, rel=0.15)


def test_the_globes_training_pools_four_plain_regressions():
    chosen = TrainingSettings(GLOBE | {"members": 4, "envelope.groups": 2, "envelope.longest_lead": 2})
    training = EnvelopeTraining.of(chosen)
    members, model = np.array([each.ensemble for each in training.groups.experiments]), training.groups.setup.model
    training.train(1)
    table, wind = training.table(), model.forecast(members, 2)[..., model.field("v2")].reshape(2, 4, 32, 64)
    for site in (X, 40, 361):
        expected = 0
        for north, turn in [(1, 0), (1, 180), (-1, 0), (-1, 180)]:
            image = great_circle(SITES[site] * [north, 1] + [0, turn], SITES).argmin()
            fields = np.roll(wind[:, :, ::north], turn * 64 // 360, axis=-1).reshape(2, 4, -1)
            b = np.array([np.polyfit(x[:, image - 362], y, 1)[0] for x, y in zip(members, fields, strict=True)])
            expected += np.maximum(0, b.sum(axis=0) ** 2 / (b**2).sum(axis=0) - 1) / 4
        assert np.quantile(np.abs(table.weights("rcf", 2, "v2", site) - expected), 0.99) < 0.002
        assert_array_equal(table.weights("rcf", 2, "v2")[site], table.weights("rcf", 2, "v2", site))
    assert_array_equal(table.weights("rcf", 1, "h1"), table.weights("rcf", 1, "height"))


@pytest.mark.slow
@pytest.mark.parametrize("truncation", [21, 31])
def test_the_stored_envelopes_are_what_a_fresh_training_tends_to(truncation):
    stored = Envelopes.stored(truncation)
    assert (stored.cycles, stored.leads, stored.settings.members) == (900, (0, 1, 2, 3, 4), 16)
    assert (
        len((files("assimilab.assets") / "stored" / f"envelopes-t{truncation}.nc").read_bytes()) < 2 * 2e6
    )  # Two envelopes.
    fresh = train(GLOBE | {"model.truncation": truncation, "seed": 7}, cycles=6)
    jet = np.flatnonzero(np.abs(np.abs(SITES[:, 0]) - 55) < 10)

    def misfit(lead, variable, own_lead, own_variable):
        """Near the sites, where noise does not rule."""
        new, old = fresh.weights("rcf", lead, variable)[jet], stored.weights("rcf", own_lead, own_variable)[jet]
        return abs(np.mean((new - old)[old > min(0.4, 0.8 * old.max())]))

    for lead, variable in [(0, "height"), (2, "height"), (4, "height"), (0, "u2"), (1, "v1"), (1, "h2")]:
        assert misfit(lead, variable, lead, variable) < (0.06 if lead == 4 else 0.03)  # Six days' weather.
    assert misfit(3, "height", 1, "height") > 0.1
    assert misfit(0, "u2", 0, "v2") > 0.1


def test_the_stored_envelope_in_the_jet_is_the_independent_implementations():
    stored = Envelopes.stored()
    assert_allclose(
        [stored.weights("rcf", lead, observation=X).max() for lead in range(5)], [1, 0.9, 0.61, 0.43, 0.36], atol=0.05
    )
    assert command_for(stored) in (Path(__file__).parents[2] / "docs" / "globe.md").read_text(encoding="utf-8")


def test_a_training_goes_on_from_its_folder_as_if_it_had_not_stopped(tmp_path):
    train(RING, cycles=31, out=tmp_path)
    job, done = TrainingJob(RING, 80, tmp_path), []
    with LocalExecutor(1) as executor:
        resumed = job.complete(executor, done.append)
    assert sum(done) == 49
    for each in (resumed, Envelopes.load(tmp_path / "envelopes.nc"), copy.deepcopy(resumed)):
        assert_array_equal(each.values, train(RING, cycles=80).values)
        assert_array_equal(each.unclipped, train(RING, cycles=80).unclipped)
    with pytest.raises(InputError, match="holds a training with members = 4"):
        train(RING | {"members": 5}, cycles=90, out=tmp_path)


def test_an_interrupted_training_keeps_its_last_round(tmp_path):
    def stop(cycles):
        if (tmp_path / "training.nc").exists():
            raise KeyboardInterrupt

    with LocalExecutor() as executor, pytest.raises(KeyboardInterrupt):
        TrainingJob(RING, 5000, tmp_path).complete(executor, stop)
    assert TrainingJob(RING, 5000, tmp_path).trained == 2000


def test_each_truth_of_a_training_is_its_own():
    truths = [Groups(TrainingSettings(RING), 2, truth=n).experiments[0].truth for n in range(2)]
    assert not np.isin(*truths).any()


def test_the_samples_of_format_1_still_open(tmp_path):
    envelopes = Envelopes.load(SAMPLES / "envelopes-format-1.nc")
    assert (envelopes.cycles, envelopes.leads) == (40, (0, 1, 2))
    assert_allclose(np.diag(envelopes.weights("rcf", 0)), 1)
    shutil.copy(SAMPLES / "training-format-1.nc", tmp_path / "training.nc")
    assert_array_equal(train(RING, cycles=40, out=tmp_path).values, envelopes.values)
    further = train(RING, cycles=50, out=tmp_path)
    assert (further.cycles, further.unclipped_cycles < 50) == (50, True)
    assert_array_equal(further.values, train(RING, cycles=50).values)
    assert_allclose(np.diag(further.weights("rcf-unclipped", 0)), 1)


def test_envelopes_of_format_1_serve_for_all_but_the_unclipped_one(tmp_path):
    Envelopes.load(SAMPLES / "envelopes-format-1.nc").save(tmp_path / "again.nc")
    old, chosen = Envelopes.load(tmp_path / "again.nc"), {"model.size": 12, "impact.lead": 1}
    assert list(ImpactRun(chosen | {"impact.compare": True}, envelopes=old).skills())[-1] == "fitted"
    assert list(old.to_dataset()) == ["envelope", "obs_site"]
    for more in ({"impact.localization": "rcf-unclipped"}, {"localization.taper": "rcf-unclipped"}):
        with pytest.raises(InputError, match="clipped factors alone"):
            ImpactRun(chosen | more, envelopes=old)


def test_the_samples_of_format_2_still_open(tmp_path):
    envelopes = Envelopes.load(SAMPLES / "envelopes-format-2.nc")
    assert (envelopes.cycles, envelopes.unclipped_cycles) == (40, 40)
    assert envelopes.unclipped.mean() < envelopes.values.mean()
    shutil.copy(SAMPLES / "training-format-2.nc", tmp_path / "training.nc")
    assert_array_equal(train(RING, cycles=40, out=tmp_path).unclipped, envelopes.unclipped)


@pytest.mark.parametrize("truncation", [21, 31])
def test_the_stored_unclipped_envelope_has_next_to_no_floor(truncation):
    stored = Envelopes.stored(truncation)
    far = stored.setup.model.grid.distances(SITES[[X]])[0] > 13_000
    clipped, unclipped = (stored.weights(kind, 0, observation=X)[far].mean() for kind in ("rcf", "rcf-unclipped"))
    assert (clipped, unclipped) == pytest.approx((0.16, 0.03), abs=0.025)


@pytest.mark.parametrize(
    ("envelopes", "chosen", "words"),
    [
        (lambda: Envelopes.stored(21), GLOBE | {"model.truncation": 31}, "model.truncation = 21, not 31"),
        (lambda: Envelopes.stored(21), {}, "model.kind = two-layer, not lorenz96"),
        (lambda: None, GLOBE | {"observations.sites": "1-361"}, "another network"),
        (lambda: None, GLOBE | {"observations.interval": 12}, "observations.interval = 24"),
        (lambda: None, GLOBE | {"impact.lead": 5}, "leads up to 4"),
        (lambda: train(RING, cycles=2), {"model.size": 13}, "model.size = 12, not 13"),
        (lambda: train(RING, cycles=2), {"model.size": 12, "observations.sites": "every-2"}, "another network"),
    ],
)
def test_envelopes_for_something_else_are_refused(envelopes, chosen, words):
    with pytest.raises(InputError, match=words):
        ImpactRun(chosen | {"impact.localization": "rcf"}, envelopes=envelopes())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data.assign_attrs(format_version=3), "format_version is '3'"),
        (lambda data: data.assign_attrs(unclipped_cycles=41), "damaged"),
        (lambda data: data.drop_vars("unclipped_level"), "damaged"),
        (lambda data: data.assign(unclipped_level=data.level + 100), "out of bounds"),
        (lambda data: data.assign_attrs(content="run"), "holds 'run'"),
        (lambda data: data.assign_attrs(settings="[1]"), "damaged"),
        (lambda data: data.assign_attrs(settings='{"members": 1}'), "members must be"),
        (lambda data: data.assign_attrs(cycles=-3), "damaged"),
        (lambda data: data.isel(point=slice(1, None)), "has the shape"),
        (lambda data: data.drop_vars("level"), "damaged"),
        (lambda data: data.assign(level=data.level + 100), "out of bounds"),
        (lambda data: data.assign(level=data.level * np.nan), "out of bounds"),
        (lambda data: data.assign_coords(lead=[1, 1, 0]), "damaged"),
    ],
)
def test_a_spoilt_file_is_refused_by_name(spoil, words, tmp_path):
    spoil(xr.load_dataset(SAMPLES / "envelopes-format-2.nc")).to_netcdf(tmp_path / "mine.nc")
    with pytest.raises(InputError, match=f"mine.nc cannot be read.*{words}"):
        Envelopes.load(tmp_path / "mine.nc")


def test_the_commands_train_and_then_localize(tmp_path, capsys):
    chosen = ["--set", "model.size=12", "--set", "filter.kind=letkf"]
    assert main(["train", *chosen, "--cycles", "50", "--out", str(tmp_path), "--json"]) == 0
    path = json.loads(capsys.readouterr().out)["envelopes"]
    using = ["run", *chosen, "--cycles", "20", "--envelopes", path]
    assert main([*using, "--set", "localization.taper=fitted", "--json"]) == 0
    settings = {"model.size": 12, "filter.kind": "letkf", "localization.taper": "fitted"}
    assert (
        json.loads(capsys.readouterr().out)["rmse"]
        == run(settings, cycles=20, envelopes=Envelopes.load(path)).rmse.mean()
    )
    assert main(using) == 2
    assert "no use here" in capsys.readouterr().err
    (tmp_path / "training.nc").write_bytes(b"cut short")
    assert main(["train", *chosen, "--out", str(tmp_path)]) == 2
    assert (tmp_path / "training.nc").read_bytes() == b"cut short"
