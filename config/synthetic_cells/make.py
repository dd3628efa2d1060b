"""Write the synthetic cells of this folder, their sheet of samples, and the values that went in."""

from pathlib import Path

import numpy as np

from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.tables import stack, to_csv

FOLDER = Path(__file__).parent
TENSIONS = {"slack": 120, "taut": 400}  # kT/µm²
CELLS, FRAMES, ANGLES, STEP = 5, 1000, 64, 0.002  # radii are stored in steps of this many µm


def main() -> None:
    rng, sheet, truth = np.random.default_rng(2008), [], []
    for condition, usual in TENSIONS.items():
        for number in range(1, CELLS + 1):
            kappa, tension, inside = np.array([50, usual, 1.45]) * rng.lognormal(0, 0.15, 3)
            values = {"kappa": kappa, "tension": tension, "inside_viscosity": inside}
            cell, name = SyntheticCell(**values), f"synthetic_{condition}_{number}"
            radii, _ = cell.movie(FRAMES, ANGLES, seed=len(sheet))
            steps = np.nan_to_num(radii / STEP).round().astype(np.int16)
            np.savez_compressed(FOLDER / f"{name}.npz", contours=steps, validity=steps.any(axis=1))
            camera = {"frame rate (Hz)": cell.frame_rate, "exposure (ms)": 1e3 * cell.exposure}
            sheet.append({"file": f"{name}.npz", "condition": condition} | camera)
            truth.append({"sample": name} | {key: round(v, 3) for key, v in values.items()})
    (FOLDER / "samples.csv").write_text(to_csv(stack(sheet)))
    (FOLDER / "truth.csv").write_text(to_csv(stack(truth)))


if __name__ == "__main__":
    main()
