"""Linear systems, by preconditioned conjugate gradients (Hestenes and Stiefel, 1952)."""

from collections.abc import Callable

from loa_tf.solver.protocols import Array, inner

Map = Callable[[Array], Array]


def conjugate_gradients(
    apply: Map, b: Array, steps: int, tolerance: float = 0.0, precondition: Map = lambda r: r
) -> Array:
    """x with apply(x) = b, for a map that is symmetric over the reals. It stops where that is not positive.

    SciPy's solver takes neither that test, nor a map that treats real and imaginary parts apart.
    """
    x, residual = 0 * b, b
    direction = precondition(residual)
    size = first = inner(residual, direction)
    for _ in range(steps):
        if size <= tolerance**2 * first:
            break
        mapped = apply(direction)
        if (curvature := inner(direction, mapped)) <= 0:
            break
        x, residual = x + size / curvature * direction, residual - size / curvature * mapped
        downhill = precondition(residual)
        size, before = inner(residual, downhill), size
        direction = downhill + size / before * direction
    return x
