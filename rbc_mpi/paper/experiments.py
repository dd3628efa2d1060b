"""The experiments that the paper explains: the rms height against ATP, and against viscosity."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import theory
from ..model.case import Case
from ..planning.plan import make_plan
from ..plots import style
from ..plots.style import GREY, joined, line, look, points
from ..settings.sections import SettingError, how_to_clear
from ..study.product import Inputs, Product, ratio, tension_columns
from ..study.settings import Study
from ..study.tension import CURVE, tension_points
from ..tables import Row, Table, plus_minus
from ..theory.net import SLOW, Net
from .cell import STRIP_WIDTH, cell_links, height_from_strip, patch_case, strip_height, thickened
from .measured import MEASURES, draw_overlay


def _patch_height(study: Study, net_tension: np.ndarray | float) -> np.ndarray:
    """The rms height of the study's cell, by the paper's integral, if its net adds this tension."""
    cell = study.cell
    return theory.rms_height_integral(cell.tension + net_tension, study.membrane.kappa, cell.length)


def _atp_table(inputs: Inputs) -> Iterator[Row]:
    study, atp, weak = inputs.study, np.linspace(0, 2.4, 241), inputs.study.links.weak
    fits = {"slow": study.cell.n_c_slow, "fast": study.cell.n_c_fast}
    intact = theory.lattice_tension("hexagonal", study.network.spring)
    for kinetics, n_c in fits.items():
        p = theory.intact_share(atp, n_c)
        slow = kinetics == "slow"
        psi = theory.slow_limit(p, "hexagonal", weak) if slow else theory.fast_limit(p, weak)
        relative = _patch_height(study, intact * psi) / _patch_height(study, intact)
        yield {"series": f"{kinetics} limit", "n_c": n_c, "atp": atp, "p": p, "relative": relative}

    hexagonal = tension_points(inputs.tables["tension"]).query("lattice == 'hexagonal'")
    for kinetics, rates in [("slow", "k_d == 0"), ("fast", "k_d > 0")]:
        candidates = hexagonal.query(rates)
        if candidates.empty:
            continue
        # A lattice before the user's own net, then the highest rate, then the largest box.
        size = candidates["columns"] * candidates["rows"]
        ranks = list(zip(candidates.network == "", candidates.k_d, size, strict=True))
        best = candidates.iloc[ranks.index(max(ranks))]
        curve = candidates[(candidates[CURVE] == best[CURVE]).all(axis="columns")]
        heights, n_c = {}, fits[kinetics]
        for run in curve.query("p > 0").itertuples():
            net = run.tension - study.membrane.tension
            low, centre, high = _patch_height(study, net + run.tension_error * np.array([1, 0, -1]))
            heights[run.p] = centre, (high - low) / 2
        for share, height in heights.items():
            value, error = ratio(height, heights[1])
            row = {"series": f"{kinetics} simulated", "n_c": n_c, "atp": n_c * (1 / share - 1) / 2}
            row |= {"p": share, "k_d": best.k_d}
            yield row | {"relative": value, "relative_error": error if share < 1 else 0}


@Product.figure(_atp_table, needs=("tension",), gaussian_theory=True, only_for="hexagonal")
def atp(table: Table) -> "style.Figure":
    """The rms height against ATP, through p = n_c/(n_c + 2n) and the paper's integral for a patch
    under a bare tension. Lines use the two limits of σ(p), and points the simulated σ(p) of the
    hexagonal net."""
    figure, (axes,) = style.panels(4.4, 3.5)
    for index, kinetics in enumerate(("slow", "fast")):
        limit = table[table.series == f"{kinetics} limit"]
        label = f"{kinetics} limit, $n_c = {limit.n_c.iloc[0]:g}$ mM"
        line(axes, limit, "atp", "relative", label=label, **style.stroke(index))
        if len(found := table[table.series == f"{kinetics} simulated"]):
            k_d = found.k_d.iloc[0]
            links = style.rate_label(k_d) if k_d else "frozen links"
            label = rf"from simulated $\sigma(p)$, {links}"
            points(axes, found, "atp", "relative", label=label, **look(index))
    draw_overlay(axes, table, "atp")
    axes.set(xlabel="ATP (mM)", ylabel="rms height / its value without ATP")
    axes.legend(loc="lower right")
    return figure


FACTORS = (1, 2, 4, 10)  # of the study's viscosity
# The runs' own errors, over that of a point, which is the ratio of two runs. At fixed D they are
# paired with the first run, and the ratio's error comes out a little below the later run's own.
FIRST, PAIRED, UNPAIRED = 0.7, 1.1, 0.7
TITLES = {"fixed": "$D$ fixed", "scaled": r"$D \propto 1/\eta$"}
ROUTES = {"patch": "whole patch", "strip": r"strip, then the sum over $\sigma(k)$"}


def _viscosity_cases(study: Study) -> dict[tuple[str, str, int], Case]:
    links = cell_links(study, study.cell.tau_cd)
    found: dict[tuple[str, str, int], Case] = {}
    # The strip's σ(k) is the noisier, and it is only the detour.
    for route, width, error in [("strip", STRIP_WIDTH, 1.27), ("patch", study.cell.length, 0.467)]:
        first, paired, unpaired = (
            patch_case(study, width, links, error * share) for share in (FIRST, PAIRED, UNPAIRED)
        )
        unpaired = unpaired.changed(sampling={"paired": False})
        fixed = [first, *(thickened(paired, factor, 1) for factor in FACTORS[1:])]
        together = {"paired": True, "time_step": min(make_plan(one).time_step for one in fixed)}
        fixed = [one.changed(sampling=together) for one in fixed]
        scaled = [fixed[0], *(thickened(unpaired, factor, factor) for factor in FACTORS[1:])]
        for law, cases in [("fixed", fixed), ("scaled", scaled)]:
            found |= {(route, law, f): case for f, case in zip(FACTORS, cases, strict=True)}
    return found


def _viscosity_table(inputs: Inputs) -> Iterator[Row]:
    length = inputs.study.cell.length

    def log_height(run: Any) -> float:
        return math.log(strip_height(run, length) if route == "strip" else run.rms_height)

    for (route, law, factor), result in inputs.results.items():
        height = result.rms_height, result.rms_height_error
        if route == "strip":
            height = height_from_strip(result, length)
        if factor == 1:  # which comes first in each series
            first, first_height = result, height
        value, error = ratio(height, first_height)
        if factor == 1:
            error = 0.0
        elif result.case.sampling.paired:
            error = value * result.minus(first, log_height)[1]
        row = {"series": route, "diffusion": law, "viscosity": result.case.membrane.viscosity}
        row["rms_height"], row["rms_height_error"] = height
        yield row | {"relative": value, "relative_error": error} | tension_columns(result)


@Product.figure(_viscosity_table, _viscosity_cases, only_for="hexagonal", pairs=True)
def viscosity(table: Table) -> "style.Figure":
    """The rms height over a decade of viscosity with slowly switching links, from the whole patch
    and by the paper's route through a strip 1 µm wide. (a) The anchors' D is fixed, and the runs
    share their random numbers, which the errors allow for. (b) D falls as 1/η. Lines join the
    points."""
    table = table.assign(fluidity=1 / table.viscosity)
    figure, axes = style.panels(style.TWO_COLUMNS, 3.1, 1, 2, sharey=True)
    for one, (law, title) in zip(axes, TITLES.items(), strict=True):
        for index, (route, label) in enumerate(ROUTES.items()):
            rows = table[(table.series == route) & (table.diffusion == law)]
            points(one, rows, "fluidity", "relative", label=label, **joined(index))
        claim = "the paper's reported drop, about 20%"
        one.plot(rows.fluidity.min(), 0.8, "X", color=GREY, markersize=6, label=claim)
        draw_overlay(one, table, "fluidity")
        one.set(xlabel=r"$1/\eta$ (µm$^3$ / $k_BT$ s)", title=title, xlim=(0, None))
    axes[0].set_ylabel("rms height / its value at the lowest viscosity")
    axes[0].legend(loc="center right", frameon=True)
    style.letter(axes)
    return figure


COMPARISON_CAPTION = "What the spectra of normal and ATP-depleted cells say about the model."


def _finding(text: str, value: float, error: float, remark: str) -> Row:
    return {"finding": text, "value": value, "error": error, "remark": remark}


def _findings(inputs: Inputs) -> Iterator[Row]:
    study, published = inputs.study, MEASURES["atp_effect"].value
    intact = theory.lattice_tension("hexagonal", study.network.spring)
    text = "Effect of ATP on the rms height"
    effect = float(_patch_height(study, 0) / _patch_height(study, intact))
    yield _finding(f"{text}: the paper's fit", effect, 0, "Slow links, below p_c.")
    yield _finding(f"{text}: published", published, 0, "Monzel and Sengupta.")
    p = np.linspace(0, 1, 1001)
    heights = _patch_height(study, intact * theory.slow_limit(p, "hexagonal"))
    share = float(np.interp(-published, -heights / heights[-1], p))
    yield _finding("The p that gives the published effect", share, 0, "With slow links.")

    spectra = [inputs.tables[f"fit_{name}"].query("series == 'data'") for name in study.atp_pair]
    low, high = max(psd.x.min() for psd in spectra), min(psd.x.max() for psd in spectra)
    in_band = []  # the rms heights. Their errors come from the scatter about the fits.
    for psd in spectra:
        psd = psd[psd.x.between(low, high)]
        x = psd.x.to_numpy()
        areas = psd.y * np.diff([low, *(x[1:] + x[:-1]) / 2, high])
        height = math.sqrt(areas.sum())
        in_band.append((height, np.linalg.norm(areas) * psd.residual.std(ddof=3) / (2 * height)))
    remark = f"Normal over depleted, from {low:g} to {high:g} Hz."
    yield _finding(f"{text}: these spectra", *ratio(*in_band), remark)

    fits = inputs.tables["fits"].set_index("parameter")  # what is not determined is NaN there
    normal, depleted = (fits[fits.fit == name] for name in study.atp_pair)
    for name, expected in [("tension", "above 1"), ("kappa_eta2", "1")]:
        if name in depleted.index and name in normal.index:
            rows, remark = (depleted.loc[name], normal.loc[name]), f"The model says {expected}."
            for row in rows:
                if not row.determined:
                    remark += f" The fit {row.fit} does not determine {name}: {row.bound}."
            found = ratio(*((row.value, row.error) for row in rows))
            yield _finding(f"Fitted {name}, depleted over normal", *found, remark)

    least, row = float(Net(study.network).tension(1.0, SLOW)), depleted.loc["tension"]
    shown = plus_minus(row.value, row.error) if row.determined else f"not determined ({row.bound})"
    (sides,) = (fit.sides or "one" for fit in study.fits if fit.name == study.atp_pair[1])
    remark = f"Without ATP the net is whole, so the model says at least 1: {shown} "
    remark += f"against {least:.0f} kT/µm², with the PSD taken as {sides}-sided."
    text = "Depleted cells' tension over the intact net's"
    share, error = row.value / least, row.error / least
    yield _finding(text, share, error, remark)
    other, factor, verb = ("two", 0.5, "halves") if sides == "one" else ("one", 2, "doubles")
    remark = f"That convention {verb} the fitted κ, σ and η."
    yield _finding(f"{text}, if the PSD is {other}-sided", factor * share, factor * error, remark)


def comparison(study: Study) -> Iterator[Product]:
    """The table ``atp_comparison``, if ``atp_pair`` names two of the fits."""
    kinds = {options.name: options.kind for options in study.fits if not options.fix}
    if [kinds.get(name) for name in study.atp_pair] == ["psd", "psd"]:
        needs = ("fits", *(f"fit_{name}" for name in study.atp_pair))
        table = partial(Product, needs=needs, made="always", gaussian_theory=True)
        yield table("atp_comparison", _findings, COMPARISON_CAPTION)
    elif {options.name for options in study.fits} & set(study.atp_pair):
        advice = how_to_clear("atp_pair", empty="[]")
        raise SettingError("atp_pair", f"must name two psd fits that fix nothing. {advice}")
