import pickle
import subprocess
import sys

import numpy as np
import pytest
from layouts import exponential, one_station, table
from pytest import approx

import sojourn
from sojourn import ModelError
from sojourn.resources import examples

MM1 = one_station(exponential(10), exponential(8))


def test_public_names():
    assert set(sojourn.__all__) == {
        "Distribution",
        "Model",
        "ModelError",
        "Problem",
        "Result",
        "StudyResult",
        "__version__",
        "load",
        "save",
        "solve",
        "study",
    }


def test_the_api_and_the_solve_command_import_neither_qt_nor_numba(tmp_path):
    sojourn.save(MM1, tmp_path / "a.sojourn")
    code = "import sys, sojourn._cli as c; c.main(['solve', 'a.sojourn']); print(list(sys.modules))"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "'numpy'" in loaded
    assert "PySide6" not in loaded
    assert "numba" not in loaded


def test_models_are_immutable_values():
    weights = [1, 2]
    model = MM1.update("work", service=table([3, 4], weights))
    weights.append(3)
    assert model["work"].parameters["service"]["weights"] == (1, 2)
    assert MM1["work"].parameters["service"]["mean"] == 8
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(TypeError):
        model["work"].parameters["servers"] = 2


def test_numpy_values_are_accepted():
    model = MM1.update("work", servers=np.int64(2), service=table(np.array([4.0, 8.0])))
    assert sojourn.solve(model).figure("work.utilization") == approx(0.3)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: MM1.add("work", "sink"),
        lambda: MM1.connect("work", "nowhere"),
        lambda: MM1.update("nowhere", servers=1),
        lambda: MM1.update("work", service=float("inf")),
        lambda: MM1.update("work", type="sink"),
    ],
)
def test_a_model_cannot_be_made_inconsistent(mistake):
    with pytest.raises(ModelError, match=r"work|nowhere"):
        mistake()


def test_figures_by_path():
    result = sojourn.solve(MM1)
    assert result.figure("out.sojourn_time.p99.9") == approx(40 * np.log(1000), rel=2e-3)
    assert result.distribution("out.sources.in.sojourn_time").cdf(40) == approx(1 - 1 / np.e, abs=1e-3)
    with pytest.raises(KeyError, match=r'did you mean "work\.utilization"'):
        result.figure("work.utilisation")
    with pytest.raises(KeyError, match="is a distribution"):
        result.figure("work.waiting_time")
    with pytest.raises(ValueError, match="guess"):
        sojourn.solve(MM1, "guess")


@pytest.mark.parametrize("path", examples(), ids=lambda path: path.stem)
def test_examples_solve_without_problems(path):
    model = sojourn.load(path)
    assert [own for own in sojourn.solve(model).problems if "less certain than usual" not in own.message] == []
    assert all(element.position for element in model.elements)


def test_the_warehouse_has_the_published_loads():
    model = sojourn.load(next(path for path in examples() if path.stem == "warehouse"))
    result = sojourn.solve(model)
    assert len(model.elements) >= 30
    assert [result.figure(f"pick_{place}.utilization") for place in "ab"] == approx([0.81, 0.83], abs=0.002)
