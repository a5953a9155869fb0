"""The rule that turns an effect's 95% interval into a verdict. A bound that is NaN settles nothing."""

HOLDS, REFUTED, EQUAL, UNCLEAR = "holds", "refuted", "equal", "cannot tell"

NEGLIGIBLE = 0.3  # dB: a smaller difference counts as none
PRECISE = 0.4  # dB: the half-width of an interval that can confirm a size


def direction(low: float, high: float, negligible: float = 0.0) -> str:
    """The verdict on "the effect is above zero".

    >>> [direction(*interval, NEGLIGIBLE) for interval in [(0.1, 0.2), (0.1, 0.9), (-0.9, -0.1), (-1, 1)]]
    ['equal', 'holds', 'refuted', 'cannot tell']
    """
    if -negligible < low <= high < negligible:
        return EQUAL
    return HOLDS if low > 0 else REFUTED if high <= 0 else UNCLEAR


def size(low: float, high: float, printed: float) -> str:
    """The verdict on "the effect is as large as printed". A wide interval that holds it confirms nothing.

    >>> [size(*interval, 1.5) for interval in [(1.6, 3), (1.2, 1.8), (0.5, 1.4), (0.5, 2.5)]]
    ['holds', 'holds', 'refuted', 'cannot tell']
    """
    if high < printed:
        return REFUTED
    return HOLDS if low > printed or high - low <= 2 * PRECISE else UNCLEAR
