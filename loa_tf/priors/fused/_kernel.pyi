import numpy as np

def builds() -> tuple[str, ...]: ...
def run(
    build: str,
    network: tuple[int, int, int, float],  # depth, filters, kernel size, d
    rows: tuple[int, int],
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],  # value, by_x, by_kernels, by_epsilon
    /,
    *inputs: np.ndarray,  # x, kernels, epsilon, seed; then e1: seed, x; then e2: x, kernels, epsilon
) -> None: ...
def ridges(
    build: str,
    radius: int,
    rows: tuple[int, int],
    gradient: np.ndarray,  # the output
    x: np.ndarray,
    taps: np.ndarray,
    mixing: np.ndarray,
    strengths: np.ndarray,
    scale: float,
    experts: tuple[np.ndarray, np.ndarray] = ...,  # choices, brightness
    /,
) -> float: ...
def blocks(
    build: str,
    layout: tuple[int, int, int, int, bool],  # side, length, the shifts down and across, circular
    rows: tuple[int, int],
    gradient: np.ndarray,  # added to
    x: np.ndarray,
    scale: float,
    weight: float,
    /,
) -> float: ...
