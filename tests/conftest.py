import numpy as np
import pytest
from helpers import WATER, molecule, write_xyz
from hypothesis import settings

import noft
from noft.resources import using_threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _threads_as_in_a_calculation():
    with using_threads(None):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def water():
    """A finished default calculation. Tests must not change it."""
    return noft.NOF(molecule(WATER), auxbasis="jkfit").run()


@pytest.fixture
def water_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_xyz(tmp_path / "water.xyz", WATER)
