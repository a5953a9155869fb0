"""An effect is a difference between methods in mean PSNR. Both sides share their patients and their seeds."""

from collections.abc import Sequence

import numpy as np

from reproduce.experiments import CONVENTIONAL, META, Row, Table
from reproduce.judging.bootstrap import Estimate, interval, resampled_means, seed_margin
from reproduce.judging.results import Results

Terms = dict[Row, float]  # an effect: a weighted sum of the mean PSNR of these rows


def difference(rows: Sequence[Row], rival: str) -> Terms:
    """The mean over these rows of their lead over the method `rival`."""
    pairs = ((row, row._replace(method=rival)) for row in rows)
    return {row: sign / len(rows) for pair in pairs for row, sign in zip(pair, (1, -1), strict=True)}


def gain(tables: Sequence[Table]) -> Terms:
    """Meta-learning minus conventional training, averaged over the tables' masks."""
    return difference([row for table in tables for row in table.rows(META)], CONVENTIONAL)


def estimate(results: Results, terms: Terms, lender: Terms | None = None) -> Estimate:
    """The mean of an effect over its seeds. With one seed, it borrows the spread of the effect `lender`."""
    own = _by_seed(results, terms)
    known = own if len(own) > 1 or lender is None else _by_seed(results, lender)
    pooled = {row: weight / len(own) for each in own for row, weight in each.items()}

    def value(terms: Terms) -> float:
        return sum(weight * results.psnr(row) for row, weight in terms.items())

    rows = {row: results.rows[row] for row in pooled}
    samples = np.sum([pooled[row] * resampled_means(r.scores.psnr, r.patients) for row, r in rows.items()], 0)
    margin = seed_margin([value(each) for each in known], len(own)) if len(known) > 1 else np.nan
    return Estimate(value(pooled), *interval(samples), margin)


def _by_seed(results: Results, terms: Terms) -> list[Terms]:
    return [
        {row._replace(repeat=repeat): weight for row, weight in terms.items()}
        for repeat in results.repeats(terms)
    ]
