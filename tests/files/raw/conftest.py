from itertools import count

import pytest

from benchmarks.raw_files import write_mrd
from loa_tf.files import read_kspace


@pytest.fixture
def read_mrd(tmp_path):
    """Write readouts and encodings to a new ISMRMRD file, and read it."""
    names = (tmp_path / f"{number}.h5" for number in count())
    return lambda lines, *encodings, **options: read_kspace(
        write_mrd(next(names), lines, *encodings), **options
    )
