from pathlib import Path

import jax
import matplotlib
import pytest

matplotlib.use("Agg")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def paper_data():
    """The folder of the paper's six data sets, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the paper's data sets are not beside the checkout")
    return SHARED / "data"
