"""Random cells in random microscopes, over the ranges that labs have. All of it is synthetic."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import rbc_mpi
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.synthetic.microscope import ANGLES, Microscope
from rbc_mpi.theory.discocyte import resting_shape

KINDS = {"discocyte": 0.45, "spherocyte": 0.3, "vesicle": 0.25}


class Lab(NamedTuple):
    kind: str
    cell: SyntheticCell
    microscope: Microscope
    frames: int

    @property
    def truth(self):
        cell = self.cell
        names = ("kappa", "tension", "shear_modulus", "viscosity", "active_force")
        found = {name: getattr(cell, name) for name in names}
        if cell.active_force:
            found["active_time"] = cell.active_time
        if cell.reduced_volume:
            holding = resting_shape(cell.reduced_volume).tension
            found["tension"] = holding * cell.kappa / cell.radius**2
            found["reduced_volume"] = cell.reduced_volume
        return found | {f"apparent_{name}": found[name] for name in ("kappa", "tension")}


def random_lab(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    outside = between(0.16, 0.35)
    if kind == "vesicle":
        radius, rate, pixel = between(5, 14), between(20, 300), between(0.1, 0.25)
        own = {"kappa": between(12, 60), "tension": between(1, 200), "static": 0.0}
        own["inside_viscosity"] = outside * between(0.8, 1.5)
    else:
        rate, pixel = between(100, 1000), between(0.06, 0.16)
        shear = between(200, 2000)
        own = {"kappa": between(20, 100), "inside_viscosity": between(0.8, 3)}
        own |= {"shear_modulus": shear, "area_modulus": shear * between(1, 4)}
        own["static"] = rng.uniform(0, 0.2)
        if kind == "discocyte":
            radius, own["reduced_volume"] = rng.uniform(3.5, 4.5), rng.uniform(0.58, 0.7)
        else:
            radius, own["tension"] = rng.uniform(2.8, 4.2), between(20, 800)
        if rng.random() < 0.5:
            own |= {"active_force": between(10, 100), "active_time": between(0.03, 1)}
    exposure = min(rng.uniform(0.1, 1) / rate, between(0.5e-3, 10e-3))
    camera = {"frame_rate": rate, "exposure": exposure, "noise": 0, "bad_share": 0}
    cell = SyntheticCell(radius, outside_viscosity=outside, drift=rng.uniform(0, 2), **camera)
    microscope = Microscope(
        look=str(rng.choice(["ring", "filled", "halo"])),
        pixel_size=pixel,
        size=2 * math.ceil((1.1 * radius + 1.5) / pixel),
        spread=max(between(0.08, 0.2), 0.7 * pixel),
        photons=between(300, 10_000),
        drift=rng.uniform(0, 0.8),
        fading=rng.uniform(0, 0.3),
        shading=rng.uniform(0, 0.3),
    )
    return Lab(str(kind), replace(cell, **own), microscope, round(between(2000, 10_000)))


def tracked(lab, seed):
    """The lab's film, as the tracker sees it."""
    angles = max(ANGLES, 2 * math.ceil(math.pi * lab.cell.radius / lab.microscope.spread))
    radii = lab.cell.movie(lab.frames, angles, seed)[0]
    film = np.array(list(lab.microscope.film(radii, seed)))
    return rbc_mpi.track(film, pixel_size=lab.microscope.pixel_size)


def fitted(lab, track):
    """With no flag but the camera's."""
    camera = {"frame_rate": lab.cell.frame_rate, "exposure": lab.cell.exposure}
    return rbc_mpi.fit("movie", track, **camera).summary()


def outcome(seed):
    """A row for each parameter of one film. A value that is not printed is NaN."""
    lab = random_lab(seed)
    summary = fitted(lab, tracked(lab, seed))
    film = {"kind": lab.kind, "is_active": lab.cell.active_force > 0}
    film |= summary["geometry"] | {"called_for": summary["activity"]["called_for"]}
    film["changed"], rows = summary["change"]["changed"], []
    for name, truth in lab.truth.items():
        if found := summary["parameters"].get(name):
            low, high = found["interval_95"]
            row = {"parameter": name, "truth": truth, "error": found["error"]}
            row["value"] = found["value"] if found["determined"] else math.nan
            rows.append(film | row | {"low": low, "high": math.inf if high is None else high})
    return pd.DataFrame(rows)
