"""The comparison of conditions, on synthetic tables and on fits of synthetic cells."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbc_mpi
from rbc_mpi.study.cells import _values, our_reason
from rbc_mpi.study.conditions import compare
from rbc_mpi.synthetic.cell import SyntheticCell
from rbc_mpi.tables import stack

quick = pytest.mark.quick


def of_donors(means, cells=3, seed=0):
    """A table from each condition's κ by donor, about which the cells scatter."""
    rng = np.random.default_rng(seed)
    return stack(
        {"condition": c, "donor": d, "kappa": mean + rng.normal(0, 1, cells), "kappa_error": 1}
        for c, donors in means.items()
        for d, mean in donors.items()
    )


@quick
@pytest.mark.parametrize(
    ("donors", "test"),
    [("ABCD", "paired t, 4 pairs"), ("ABCX", "paired t, 3 pairs"), ("WXYZ", "Welch")],
)
def test_the_donor_is_the_unit_and_is_paired_where_it_can_be(donors, test):
    means = {"a": zip("ABCD", [40, 50, 60, 70], strict=True)}
    means["b"] = zip(donors, [45, 55, 65, 75], strict=True)
    cells = of_donors({name: dict(pairs) for name, pairs in means.items()})
    first, second = compare(cells)
    a, b = cells.kappa.to_numpy().reshape(2, 4, 3).mean(axis=2)
    assert (first["mean"], first["mean_error"]) == pytest.approx((a.mean(), stats.sem(a)))
    gaps = (b - a)[: 4 if donors == "ABCD" else 3]
    t, freedom = gaps.mean() / stats.sem(gaps), gaps.size - 1
    assert second["test"] == test and second["replicates"] == 4
    if test == "Welch":
        assert second["p_value"] > 0.5
    else:
        assert second["p_value"] == pytest.approx(2 * stats.t.sf(t, freedom))


@quick
def test_one_donor_for_each_condition_gives_no_test():
    _, second = compare(of_donors({"a": {"A": 40}, "b": {"B": 60}}, cells=30))
    assert second["difference"] > 15 and "p_value" not in second


@quick
@given(st.randoms(use_true_random=False), st.floats(1, 1e3))
def test_the_order_of_cells_and_any_excluded_ones_change_nothing(random, wild):
    cells = of_donors({"a": {"A": 40, "B": 50}, "b": {"A": 44, "B": 57}})
    more = stack([*cells.to_dict("records"), dict(cells.iloc[-1], kappa=wild, excluded="spiky")])
    order = [0, *random.sample(range(1, len(more)), len(more) - 1)]
    (_, plain), (_, mixed) = compare(cells), compare(more.iloc[order])
    assert mixed["p_value"] == pytest.approx(plain["p_value"]) and mixed["excluded_cells"] == 1


@quick
def test_mixed_shapes_and_many_bounds_are_named():
    values = {"kappa": [50, 52, 49], "kappa_error": 1, "geometry_certain": True}
    shapes = {"a": "sphere", "b": ["sphere", "discocyte", "discocyte"]}
    rows = [{"condition": name, "geometry": shape, **values} for name, shape in shapes.items()]
    _, second = compare(stack(rows))
    assert "are mixed" in second["warnings"] and second["discocytes"] == 2 and second["p_value"]
    _, second = compare(stack([*rows, {"condition": "a", "sample": "s", "kappa_bound": "below 9"}]))
    assert "only bound it" in second["warnings"] and "p_value" not in second


@quick
def test_one_donors_days_are_the_replicates_and_a_lost_control_is_named():
    days = {"A": 40, "B": 50}
    cells = of_donors({"a": days, "b": days, "c": days}).rename(columns={"donor": "day"})
    cells = cells.assign(donor="the only one", excluded=["spiky"] * 6 + [""] * 12)
    lost, _, last = compare(cells)
    assert (lost["cells"], lost["excluded_cells"], last["replicate"]) == (0, 6, "day")
    assert last["reference"] == "b" and "the control has no value" in last["warnings"]


def alarms(days, parameter):
    """How many of these tables give p < 0.05, and how many give a p."""
    rows = (row for day in days for row in compare(day) if row["parameter"] == parameter)
    p = [row["p_value"] for row in rows if "p_value" in row]
    return sum(one < 0.05 for one in p), len(p)


def test_donors_that_differ_give_no_false_alarms():
    """With 0.001 false alarms. The control takes each cell for a replicate."""
    rng = np.random.default_rng(0)
    means = 50 + rng.normal(0, 5, (100, 1, 5)) + rng.normal(0, 2, (100, 2, 5))
    days = [of_donors({0: dict(enumerate(a)), 1: dict(enumerate(b))}, 40) for a, b in means]
    assert stats.binomtest(*alarms(days, "kappa"), 0.05).pvalue > 0.001
    pooled = (day.drop(columns="donor") for day in days)
    assert stats.binomtest(*alarms(pooled, "kappa"), 0.05).pvalue < 0.001


DISCOCYTE = {"shear_modulus": 600, "reduced_volume": 0.64}
POOLS = {
    "sphere": {},
    "taut sphere": {"tension": 360},
    "discocyte": DISCOCYTE,
    "stiff discocyte": DISCOCYTE | {"shear_modulus": 1200},
}
POOL, CELLS, DAYS = 48, 6, 300


def fitted(job):
    """A row of cells.csv. Each pool has the same cells, but for the parameter that it changes."""
    pool, number = job
    cell = SyntheticCell(**POOLS[pool], noise=0.005)
    names = ("kappa", "tension", "shear_modulus", "inside_viscosity")
    own = np.exp(0.1 * np.random.default_rng(number).standard_normal(4))
    cell = replace(cell, **{n: x * getattr(cell, n) for n, x in zip(names, own, strict=True)})
    radii = cell.movie(3000, 168, seed=1000 * list(POOLS).index(pool) + number)[0]
    summary = rbc_mpi.fit(
        "movie", radii, frame_rate=660, exposure=8e-4, y_unit="um", blur=0
    ).summary()
    return {"sample": number, "excluded": our_reason(summary)} | _values(summary)


@pytest.mark.validation
def test_days_without_a_difference_show_one_once_in_twenty():
    """Days are drawn from pools of fitted cells, and so are not independent: 2 to 9% pass."""
    with ProcessPoolExecutor() as workers:
        rows = {p: list(workers.map(fitted, [(p, n) for n in range(POOL)])) for p in POOLS}
    rng = np.random.default_rng(0)

    def days(*pools):
        for _ in range(DAYS):
            chosen = rng.choice(POOL, (2, CELLS), replace=False)
            yield stack(
                rows[pool][n] | {"condition": c} for c, pool in enumerate(pools) for n in chosen[c]
            )

    shares = {}
    for pools, changed in {
        ("sphere", "sphere"): None,
        ("discocyte", "discocyte"): None,
        ("sphere", "taut sphere"): "tension",
        ("discocyte", "stiff discocyte"): "shear_modulus",
    }.items():
        found = stack(row for day in days(*pools) for row in compare(day)).dropna(subset="p_value")
        for name, p in found.groupby("parameter").p_value:
            print(pools, name, f"{np.mean(p < 0.05):.1%} of {p.size}")
            if not name.startswith("apparent") and p.size > DAYS / 2:
                shares[pools, name] = np.mean(p < 0.05), name == changed
    assert sum(is_changed for _, is_changed in shares.values()) == 2 and len(shares) >= 12
    for key, (share, is_changed) in shares.items():
        assert share > 0.8 if is_changed else 0.02 <= share <= 0.09, key
