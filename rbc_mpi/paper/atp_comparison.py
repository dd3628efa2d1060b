"""What the spectra of normal and ATP-depleted cells say about the model."""

import math
from collections.abc import Iterator

import numpy as np

from .. import theory
from ..fitting.network.net import SLOW, Net
from ..settings.schema import SettingError, how_to_clear
from ..study.product import Inputs, Product, ratio
from ..study.settings import Study
from ..tables import Row, Table, column, plus_minus, select
from .atp import patch_height

CAPTION = "What the spectra of normal and ATP-depleted cells say about the model."
PUBLISHED_EFFECT = 1.4  # Monzel and Sengupta, J. Phys. D 49, 243002 (2016)


def _band_height(table: Table, band: tuple[float, float]) -> tuple[float, float]:
    """The rms height within a band of a PSD. The error comes from the scatter about the fit."""
    data = [row for row in select(table, series="data") if band[0] <= row["x"] <= band[1]]
    x, edges = column(data, "x"), np.array(band)
    areas = column(data, "y") * np.diff([edges[0], *(x[1:] + x[:-1]) / 2, edges[1]])
    error = np.linalg.norm(areas) * column(data, "residual").std(ddof=3)
    return math.sqrt(areas.sum()), float(error / (2 * math.sqrt(areas.sum())))


def _estimate(row: Row) -> tuple[float, float]:
    return (row["value"], row["error"]) if row["determined"] else (math.nan, math.nan)


def _bounds(rows: Table) -> str:
    """What is known of the parameters that are not determined, as sentences that follow another."""
    return "".join(
        f" The fit {row['fit']} does not determine {row['parameter']}: {row['bound']}."
        for row in rows
        if not row["determined"]
    )


def _findings(inputs: Inputs) -> Iterator[tuple[str, float, float, str]]:
    study, fits = inputs.study, inputs.tables["fits"]
    intact = theory.lattice_tension("hexagonal", study.network.spring)
    effect = float(patch_height(study, 0) / patch_height(study, intact))
    yield "Effect of ATP on the rms height: the paper's fit", effect, 0, "Slow links, below p_c."
    yield "Effect of ATP on the rms height: published", PUBLISHED_EFFECT, 0, "Monzel and Sengupta."
    p = np.linspace(0, 1, 1001)
    heights = patch_height(study, intact * theory.slow_limit(p, "hexagonal"))
    share = np.interp(-PUBLISHED_EFFECT, -heights / heights[-1], p)
    yield "The p that gives the published effect", float(share), 0, "With slow links."

    normal, depleted = (inputs.tables[f"fit_{name}"] for name in study.atp_pair)
    ends = [column(select(table, series="data"), "x")[[0, -1]] for table in (normal, depleted)]
    band = (max(end[0] for end in ends), min(end[1] for end in ends))
    measured = ratio(*_band_height(normal, band), *_band_height(depleted, band))
    remark = f"Normal over depleted, from {band[0]:g} to {band[1]:g} Hz."
    yield "Effect of ATP on the rms height: these spectra", *measured, remark

    def fitted(name: str) -> Table:
        """A parameter's rows: the depleted cells', then the normal ones'."""
        rows = select(fits, parameter=name)
        return [row for fit in study.atp_pair[::-1] for row in select(rows, fit=fit)]

    for name, expected in [("tension", "above 1"), ("kappa_eta2", "1")]:
        if len(rows := fitted(name)) == 2:
            found = ratio(*_estimate(rows[0]), *_estimate(rows[1]))
            remark = f"The model says {expected}.{_bounds(rows)}"
            yield f"Fitted {name}, depleted over normal", *found, remark
    least, row = float(Net(study.network).tension(1.0, SLOW)), fitted("tension")[0]
    tension = _estimate(row)
    shown = plus_minus(*tension) if row["determined"] else f"not determined ({row['bound']})"
    remark = f"Without ATP the net is whole, so the model says at least 1: {shown} "
    (sides,) = (fit.sides or "one" for fit in study.fits if fit.name == study.atp_pair[1])
    remark += f"against {least:.0f} kT/µm², with the PSD taken as {sides}-sided."
    finding = "Depleted cells' tension over the intact net's"
    share, error = np.divide(tension, least)
    yield finding, share, error, remark
    other, factor, verb = ("two", 0.5, "halves") if sides == "one" else ("one", 2, "doubles")
    remark = f"That convention {verb} the fitted κ, σ and η."
    yield f"{finding}, if the PSD is {other}-sided", factor * share, factor * error, remark


def _comparison(inputs: Inputs) -> Table:
    keys = ("finding", "value", "error", "remark")
    return [dict(zip(keys, finding, strict=True)) for finding in _findings(inputs)]


def products(study: Study) -> list[Product]:
    """Nothing, unless ``atp_pair`` names two of the fits."""
    kinds = {options.name: options.kind for options in study.fits if not options.fix}
    if [kinds.get(name) for name in study.atp_pair] == ["psd", "psd"]:
        needs = ("fits", *(f"fit_{name}" for name in study.atp_pair))
        table = Product(
            "atp_comparison", _comparison, CAPTION, needs=needs, always=True, gaussian_theory=True
        )
        return [table]
    if {options.name for options in study.fits} & set(study.atp_pair):
        advice = how_to_clear("atp_pair", empty="[]")
        raise SettingError("atp_pair", f"must name two psd fits that fix nothing. {advice}")
    return []
