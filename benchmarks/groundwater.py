"""Lateral flow: its error against analytic solutions."""

import jax
import numpy as np

from tests.aquifers import mound_error, well_drawdown


def main() -> None:
    with jax.enable_x64(True):
        for cells in 8, 16, 32:
            print(f"Mound, {cells} cells across: {mound_error(cells, aspect=2):.2%}")
        for width in 200, 100, 50:
            print(
                f"Well, {width} m cells: {np.abs(np.divide(*well_drawdown(width)) - 1).max():.2%}"
            )
        as_printed = np.divide(*well_drawdown(100, 2 * np.pi / 3))
        print(f"The report's factors, over Theis: {as_printed.round(3)}")


if __name__ == "__main__":
    main()
