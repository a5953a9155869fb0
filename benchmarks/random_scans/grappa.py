"""Is `--method grappa` a fair rival? `python -m benchmarks.random_scans.grappa [SOURCE]...`"""

from pathlib import Path

import click
import numpy as np

from benchmarks.random_scans import cartesian, draw
from benchmarks.random_scans.sources import Sources


@click.command()
@click.argument("sources", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--count", default=20, show_default=True, help="Draws of lines, and of CAIPIRINHA.")
def main(sources: tuple[Path, ...], count: int) -> None:
    """Its PSNR beside that of GRAPPA whose weight and whose use of POCS are chosen on the truth."""
    found = Sources.read(sources)
    draws = (draw(family, found, 0, n) for family in (cartesian.lines, cartesian.caipi) for n in range(count))
    gaps = [each.psnr(each.image(method="grappa")) - each.psnr(each.plain(each)) for each in draws]
    click.echo(f"Over {len(gaps)} draws: {np.mean(gaps):+.2f} dB on average, and {min(gaps):+.2f} at worst.")


if __name__ == "__main__":
    main()
