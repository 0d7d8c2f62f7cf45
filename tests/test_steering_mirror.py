"""The published steering mirror. CONTROL_LPV_FSM_DATA names the folder with its files."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_lpv as lpv
from examples import steering_mirror as mirror

PUBLISHED = [3.50, 5.43, 3.64]


@pytest.fixture(scope="module")
def folder():
    return os.environ.get("CONTROL_LPV_FSM_DATA") or pytest.skip("CONTROL_LPV_FSM_DATA is not set")


@pytest.fixture(scope="module")
def data(folder):
    return mirror.load_data(folder)


@pytest.fixture(scope="module")
def plant(folder):
    return mirror.load_plant(folder)


@pytest.fixture(scope="module")
def model(plant):
    return lpv.embed(plant)


@pytest.fixture(scope="module")
def reference(folder, data):
    """The outputs by a plain NumPy loop."""
    m = mirror.load_arrays(folder)
    x, outputs = np.zeros((6, 28)), []
    for u in data[0].T:
        z = x @ m["Cz"].T + u @ m["Dzu"].T
        h = np.maximum(z @ m["W1"].T + m["b1"], 0)
        w = np.maximum(h @ m["W2"].T + m["b2"], 0) @ m["W3"].T + m["b3"]
        outputs.append(x @ m["Cy"].T + w @ m["Dyw"].T + u @ m["Dyu"].T)
        x = x @ m["A"].T + w @ m["Bw"].T + u @ m["Bu"].T
    return np.transpose(outputs)


def test_a_plain_loop_gives_the_published_errors(reference, data):
    assert_array_equal(mirror.error_percent(reference, data[1]).round(2), PUBLISHED)


def test_the_nlfr_follows_the_plain_loop(plant, data, reference):
    assert plant.dt == pytest.approx(1 / 6400)
    assert_allclose(mirror.respond(plant, data[0]), reference, rtol=0, atol=1e-11)


def test_the_embedded_model_gives_the_published_errors(model, data, reference):
    outputs = mirror.respond(model, data[0])
    assert_array_equal(mirror.error_percent(outputs, data[1]).round(2), PUBLISHED)
    assert_allclose(outputs, reference, rtol=0, atol=1e-11)


def test_the_embedding_is_about_an_equilibrium(model):
    assert model.nscheduling == 128
    assert_array_equal(model.offsets.dx, np.zeros(28))


def test_the_example_prints_the_figures(folder, capsys):
    mirror.main([folder])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["NLFR", "3.50", "5.43", "3.64"] in lines
    assert ["embedded", "3.50", "5.43", "3.64"] in lines
    assert ["Scheduling", "variables:", "128"] in lines


@pytest.mark.parametrize(("damaged", "message"), [(False, "There is no"), (True, "cannot be read")])
def test_a_wrong_folder_is_explained(tmp_path, capsys, damaged, message):
    if damaged:
        (tmp_path / mirror.MODEL_FILE).write_text("not an archive")
    with pytest.raises(SystemExit):
        mirror.main([str(tmp_path)])
    printed = capsys.readouterr().err
    assert message in printed
    assert mirror.SOURCE in printed


def test_eight_variables_beat_plain_pca_on_another_realization(model, data):
    u, y = data
    response = lpv.simulate(model, np.arange(3000) * model.dt, u[:, 0, :3000])
    reduced = lpv.reduce_scheduling(model, 8, data=response).model
    errors = mirror.error_percent(mirror.respond(reduced, u[:, 2:4]), y[:, 2:4])
    # These are plain PCA's errors with 32 variables. With 8 it has 7.1, 11.0 and 8.0.
    assert (errors < [5.7, 8.5, 6.4]).all()
