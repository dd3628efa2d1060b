"""The rule that every printed value is right within its error, over random synthetic films."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.imaging.random_labs import outcome

FILMS = 200


def is_calibrated(rows):
    return rows.covered.groupby(rows.parameter).mean().min() >= 0.9 and rows.off.abs().max() < 5


@pytest.mark.validation
def test_random_cells_in_random_microscopes():
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = pd.concat(pool.map(outcome, range(FILMS)), ignore_index=True)
    rows["covered"] = rows.truth.between(rows.low, rows.high)
    rows["off"] = (rows.value - rows.truth) / rows.error
    rows["relative"] = rows.error / rows.value.abs()
    shown = {"covered": ["size", "sum"], "off": ["count", "mean", "std", "min", "max"]}
    print(rows.groupby("parameter").agg(shown | {"relative": "median"}).round(3).to_string())
    films = rows[rows.parameter == "kappa"]
    print(films.groupby(["kind", "shape", "certain"]).size())
    print(films.groupby(["is_active", "called_for"]).size(), films.changed.sum(), "changed")
    errors = films[films.kind != "vesicle"].relative
    print("The red cells' relative error of κ:", errors.describe([0.5, 0.9]).round(3))

    usual = rows.parameter.str.startswith("apparent_")
    assert is_calibrated(rows[~usual])
    assert not is_calibrated(rows[usual])  # the control is the passive sphere with no skeleton
    is_wrong = (films["shape"] == "discocyte") != (films.kind == "discocyte")
    assert not (is_wrong & films.certain).any()
    assert errors.notna().mean() >= 0.9 and np.median(errors.fillna(np.inf)) <= 0.08
