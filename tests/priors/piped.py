"""The kernels' cases through `piped.c`, against this machine's kernel and float64, for `tests/cross`."""

import subprocess
import sys
from itertools import chain

import numpy as np

from loa_tf.priors.fused.sweep import sweep
from tests.priors import test_kernel, test_ridge_kernel
from tests.reference import assert_close


def run(command, numbers, arrays, doubles):
    """The sums, and the complex images that follow them."""
    given = b"".join(array.tobytes() for array in arrays)
    output = subprocess.run(
        [*command, *map(str, numbers)], input=given, stdout=subprocess.PIPE, check=True
    ).stdout
    return np.frombuffer(output[: 8 * doubles]), np.frombuffer(output[8 * doubles :], np.complex64)


def main(*command):
    for network, (height, width) in test_kernel.CASES:
        config, p, directions = test_kernel.make_case(network, (height, width), images=1)
        for jets, count in ((1, 0), (2, 2), (4, 5)):
            inputs, rows = (*p, *directions[:count]), (jets + 1) * height
            numbers = ("paper", jets, height, width, *network, config.d)
            sums, by_x = run(command, numbers, inputs, rows + p[1].size)
            *value, by_epsilon = sums[:rows].reshape(-1, height).sum(1)
            for actual, expected in zip(
                (value, by_x, sums[rows:], by_epsilon), sweep(config, *inputs), strict=True
            ):
                assert_close(np.ravel(actual), expected.ravel(), 1e-4)
    for bank, shape in test_ridge_kernel.CASES:
        x, weights = test_ridge_kernel.make_case(bank, shape, planes=1)
        arrays = x, *weights[:3], *chain(*weights[3:])
        results = run(command, ("ridges", *shape, *(*bank, 0)[:4], 0.4), arrays, 1)
        for actual, expected in zip(results, test_ridge_kernel.by_reference(x, weights, 0.4), strict=True):
            assert_close(actual, np.ravel(expected), 1e-5)
    print(f"{3 * len(test_kernel.CASES)} paper and {len(test_ridge_kernel.CASES)} ridge cases agree.")


if __name__ == "__main__":
    main(*sys.argv[1:])
