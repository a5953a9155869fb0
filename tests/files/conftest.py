import numpy as np
import pytest


@pytest.fixture
def saved(tmp_path):
    def save(array, name="array.npy"):
        np.save(tmp_path / name, array)
        return tmp_path / name

    return save
