import os
import signal
from pathlib import Path

import jax
import matplotlib
import pytest

from tests.tiers import SLOW

matplotlib.use("Agg")
# Most runs here are so short that optimising them costs more than it saves.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # For subprocesses.
jax.config.update("jax_disable_most_optimizations", True)
# A shell's background job ignores Ctrl-C, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = Path(__file__).parents[2] / "shared"


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker("slow")


@pytest.fixture
def fully_optimised():
    """Compile as users do: for long runs, and to test the code that they get."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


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
