"""A row for each quantitative claim of the paper: its value, ours, and whether they agree.

The paper's wording picks the rule of agreement, and the outcome has no say in it.

``digits``: a computed number, to one unit in the last digit that the paper prints.
``close``: "agrees", "identical", "insignificant": to 5% of the value, or of σ(1) on a σ(p) curve.
``rough``: "about", "reasonably well": to 25%.
``below``: an inequality.

Three standard errors are allowed on top. A claim about many points is judged at its worst one.

Last comes the same kind of table for measured spectra, with ATP and without.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .. import theory
from ..model.case import Membrane
from ..model.links import Chain
from ..model.network import Layout, Material
from ..model.patch import LATTICES
from ..settings.sections import SettingError, how_to_clear
from ..settings.values import BOLTZMANN, ROOM_TEMPERATURE
from ..study.product import (
    Inputs,
    Product,
    caption_of,
)
from ..study.settings import PAPER_BOXES, Cell, Study
from ..study.tension import lattice_points, medium, over_intact
from ..tables import Row, Table, decimals, estimate, plus_minus, ratio
from ..theory.net import SLOW, Net
from .experiments import patch_height
from .nets import pinned_series
from .scorecard import MEASURES

CAPTION = "The paper's quantitative claims against our results. The front page shows them too."
NEEDS = (
    *("tension", "tension_bias", "intact_spectrum", "pinned_mobile", "theories"),
    *("atp", "viscosity", "crossover", "convergence", "relaxation"),
)
SHARES = {"close": 0.05, "rough": 0.25, "digits": 1.0, "below": 0.0}
# The bias has a bound only for σ at the longest wave. Other sampled values are rounded as if they
# had this one, which leaves a ratio three decimal places.
ROUNDING_BIAS = 0.005


def claim(
    text: str,
    paper: float,
    ours: float,
    error: float,
    rule: str,
    scale: float | None = None,  # what the rule takes its share of, if not the paper's value
    evidence: str = "",  # shown if they disagree
    bias: float | None = None,  # a bound on what the grid and the step add to ours
) -> Row:
    """A row of the table. Our value loses the digits that its error or its bias swamps."""
    allowed = SHARES[rule] * (abs(paper) if scale is None else scale) + 3 * error
    agrees = (ours - paper if rule == "below" else abs(ours - paper)) <= allowed
    if error > 0:
        ours = round(float(ours), decimals(error, bias or ROUNDING_BIAS))
    row = {"claim": text, "paper": paper, "ours": ours, "error": error, "rule": rule}
    row |= {"allowed": allowed, "bias": bias, "agrees": "yes" if agrees else "no"}
    return row | {"evidence": "" if agrees else evidence}


def shown(row: Row) -> str:
    """A verdict's value and error as text."""
    if not row["error"]:
        return f"{row['ours']:.4g}"
    return plus_minus(row["ours"], row["error"], row["bias"] or ROUNDING_BIAS)


def _worst(table: Table, name: str, expected: float) -> Row:
    """The row whose column ``name`` is furthest from ``expected``."""
    return table.iloc[(table[name] - expected).abs().fillna(0).argmax()]


def _intact_tensions(inputs: Inputs) -> Iterator[Row]:
    hexagonal = theory.lattice_tension("hexagonal", inputs.study.network.spring)
    yield claim("μ = 3kT/(ℓ_k ℓ_c), in kT/µm²", 750, 3 / (0.02 * 0.2), 0, "digits", 1)
    yield claim("√3 μ, in kT/µm²", 1300, hexagonal, 0, "digits", 100)
    in_si = hexagonal * BOLTZMANN * ROOM_TEMPERATURE * 1e18
    yield claim("√3 μ, in µJ/m²", 5.3, in_si, 0, "digits", 0.1)
    simulated = inputs.tables["intact_spectrum"].query("series == 'simulation'")
    for lattice, paper in [("square", 750), ("hexagonal", 1300)]:
        longest = simulated[simulated.lattice == lattice].iloc[0]
        text = f"Intact {lattice} net: σ at the longest wave, in kT/µm²"
        yield claim(text, paper, *estimate(longest, "tension"), "close", bias=longest.tension_bias)

    trials = inputs.tables["convergence"].query("p == 1").set_index(["varied", "setting"])
    for text, top, bottom in [
        ("FMC and FSBD give the same σ: their ratio", ("box", 1), ("step", 1)),  # automatic grids
        ("Doubling the box leaves σ(1) as it is: the ratio", ("box", 2), ("box", 1)),
        ("Halving the grid's spacing leaves σ(1) as it is: the ratio", ("grid", 8), ("grid", 4)),
    ]:
        found = over_intact(trials.loc[top], trials.loc[bottom])
        yield claim(text, 1, *estimate(found, "relative"), "close", bias=found["relative_bias"])


def _intact_spectra(inputs: Inputs) -> Iterator[Row]:
    def modes(name: str, series: str) -> Table:
        """With their wavelength, in spacings."""
        rows = inputs.tables[name][inputs.tables[name].series == series]
        return rows.assign(wavelength=2 * np.pi / (rows.k * inputs.study.network.spacing))

    short = modes("intact_spectrum", "simulation").query("wavelength <= 1.001")
    row = _worst(short[short.lattice.isin(PAPER_BOXES)], "relative", 1)
    text = "Waves up to A long are free: power over the free membrane's"
    yield claim(text, 1, *estimate(row, "relative"), "rough")

    pinned = pinned_series(inputs.study)
    uniform, exact = modes("theories", "tension"), modes("theories", pinned)
    if len(long := uniform.query("wavelength >= 5")):
        text = "Hexagonal waves from 5A follow σ = √3 μ: power over that theory's"
        row = _worst(long, "ratio", 1)
        same = exact.set_index(["m", "n"]).ratio[row["m"], row["n"]]
        evidence = f"Worst at {row['wavelength']:.2f} A, where the net is not yet a continuum: "
        evidence += f"over the {pinned} theory it is {same:.3f}."
        yield claim(text, 1, *estimate(row, "ratio"), "close", evidence=evidence)

    row = _worst(modes("pinned_mobile", "ratio"), "relative", 1)
    evidence = f"Worst at k = {row['k']:.1f} /µm. Mobile anchors add a tension of their own."
    text = "The anchors' mobility is insignificant: mobile over pinned power"
    yield claim(text, 1, *estimate(row, "relative"), "close", evidence=evidence)

    misfits = []  # the rms of simulation over theory less one, with the modes as independent
    for rows in (exact, uniform):
        rows = rows.query("1 <= wavelength <= 5")
        gap = rows.ratio.to_numpy() - 1
        rms = np.sqrt(np.mean(gap**2))
        misfits.append((rms, np.linalg.norm(gap * rows.ratio_error) / (gap.size * rms)))
    text = f"From A to 5A the {pinned} theory fits better than σ = √3 μ: ratio of rms misfits"
    yield claim(text, 1, *ratio(*misfits), "below")


def _times(inputs: Inputs) -> Iterator[Row]:
    study, membrane = inputs.study, inputs.study.membrane
    free, tense = {}, {}
    for lattice in PAPER_BOXES:
        k = 2 * np.pi / max(study.case(study.box(lattice)).network.box)
        tensions = [0, theory.lattice_tension(lattice, study.network.spring)]
        times = 1e3 * theory.relaxation_time(k, membrane.kappa, tensions, membrane.viscosity)
        free[lattice], tense[lattice] = times
    square, hexagonal = tense["square"], tense["hexagonal"]
    evidence = f"The square box gives {square:.2f} and the hexagonal {hexagonal:.2f}."
    text = "τ_m of the longest waves, in ms: "
    yield claim(text + "the least", 0.9, min(tense.values()), 0, "digits", 0.1, evidence)
    yield claim(text + "the greatest", 8, max(free.values()), 0, "digits", 1)

    switching = inputs.tables["relaxation"].query("k_d > 0")
    row = _worst(switching[switching.k == switching.k.iloc[0]], "ratio", 1)
    evidence = f"Worst at p = {row['p']}, k_d = {row['k_d']:g} /s."
    text = "τ_m holds with switching links: measured time over τ_m, longest wave"
    yield claim(text, 1, *estimate(row, "ratio"), "rough", evidence=evidence)


def _on_curve(text: str, row: Row, gap: str, evidence: str = "") -> Row:
    """The claim that this row's column ``gap`` is zero, on the scale of σ(1)."""
    evidence = f"Worst at p = {row['p']}. {evidence}".strip()
    error, bias = row["relative_error"], row["relative_bias"]
    return claim(text, 0, row[gap], error, "close", scale=1, evidence=evidence, bias=bias)


def _curves(inputs: Inputs, lattice: str) -> Iterator[Row]:
    case = inputs.study.case(inputs.study.box(lattice))
    network, name, p_c = case.network, f"{lattice.capitalize()} net", LATTICES[lattice].threshold
    biases = inputs.tables["tension_bias"].get("relative_bias")
    table = inputs.tables["tension"].assign(relative_bias=biases)
    own = lattice_points(table, network)
    slow_limit = theory.slow_limit(own.p.to_numpy(), lattice)
    own = own.assign(over_fast=own.relative - own.p, over_slow=own.relative - slow_limit)
    frozen = own.query("method == 'fmc'")
    doubled = lattice_points(table, network, scale=2).query("method == 'fmc'")

    def per_anchor(row: Row) -> float:
        return row["tension"] * network.area / network.anchors

    if len(fast := own.query("k_d == 10000")):
        row = _worst(fast, "over_fast", 0)
        excess = row["over_fast"] * per_anchor(row) / row["relative"]
        evidence = f"The excess is {excess:.2f} kT per anchor area: "
        evidence += "the size of the anchors' entropy."
        text = f"{name}, k_d = 10⁴ /s: σ(p)/σ(1) less the fast limit"
        yield _on_curve(text, row, "over_fast", evidence)
    if len(slow := own.query("k_d == 10")):
        row = _worst(slow, "over_slow", 0)
        p = row["p"]
        expected = medium(case, p, 10 / (1 - p)) - theory.slow_limit(p, lattice)
        evidence = f"Near p_c this rate is not slow: the any-rate theory alone adds {expected:.3f}"
        for gap in frozen.over_slow[frozen.p == row["p"]]:
            evidence += f", and frozen links are already {gap:.3f} above the limit"
        text = f"{name}, k_d = 10 /s: σ(p)/σ(1) less the slow limit"
        yield _on_curve(text, row, "over_slow", evidence + ".")

    def remainder(row: Row) -> str:
        text = f"σ there is {per_anchor(row):.2f} kT per anchor area"
        for relative in doubled.relative[doubled.p == row["p"]]:
            text += f", and σ/σ(1) falls to {relative:.3f} in the doubled box"
        return text + ": the anchors' entropy, and small nets that span by chance."

    # The paper excepts the neighbourhood of p_c from both claims about frozen links.
    away = frozen[abs(frozen.p - p_c) > 0.09]
    if len(away):
        text = f"{name}, frozen, away from p_c: σ(p)/σ(1) less the slow limit"
        row = _worst(away, "over_slow", 0)
        yield _on_curve(text, row, "over_slow", remainder(row) if row["p"] < p_c else "")
    if len(both := away.merge(doubled, on="p", suffixes=("", "_doubled"))):
        both["gap"] = both.relative_doubled - both.relative
        both["relative_error"] = np.hypot(both.relative_error, both.relative_error_doubled)
        both["relative_bias"] += both.relative_bias_doubled
        text = f"{name}, frozen, away from p_c: σ(p)/σ(1), doubled box less the paper's"
        yield _on_curve(text, _worst(both, "gap", 0), "gap")
    if len(below := away[away.p < p_c]):
        row = below.iloc[below.p.argmax()]
        text = f"{name}, frozen, below p_c: σ vanishes. σ/σ(1) at p = {row['p']}"
        evidence, bias = remainder(row), row["relative_bias"]
        yield claim(text, 0, *estimate(row, "relative"), "close", 1, evidence, bias)
    if len(middle := own.query("k_d == 200")):
        outside = np.maximum(middle.over_fast, -middle.over_slow)
        row = middle.iloc[outside.argmax()]
        text = f"{name}, k_d = 200 /s, lies between the limits: furthest step outside"
        error, bias = row["relative_error"], row["relative_bias"]
        yield claim(text, 0, outside.max(), error, "below", bias=bias)


def _crossover(inputs: Inputs) -> Iterator[Row]:
    rows = inputs.tables["crossover"].query("series == 'simulation'")
    rows = rows.set_index(["rate", "diffusion_factor", "viscosity_factor"])

    def rise(rate: float, diffusion: float, viscosity: float) -> tuple[float, float, float]:
        row, base = rows.loc[rate, diffusion, viscosity], rows.loc[400, 1, 1]
        error = math.hypot(row.relative_error, base.relative_error)
        return row.relative - base.relative, error, row.relative_bias + base.relative_bias

    faster, thicker, stiller = rise(4000, 1, 1), rise(400, 1, 10), rise(400, 0.1, 1)
    evidence = (
        f"At p = 0.5, k_d = 200 /s, σ/σ(1) rises by {plus_minus(*faster)} for ten times the rate, "
        f"{plus_minus(*thicker)} for ten times η, and {plus_minus(*stiller)} for a tenth of D. "
        "The anchors' relaxation, Dμ, sets the crossover."
    )
    text = "τ_m/τ_cd sets the crossover: "
    text += "effect on σ of ten times η, over that of ten times the rate"
    yield claim(text, 1, *ratio(thicker[:2], faster[:2]), "rough", evidence=evidence)


def _atp(inputs: Inputs) -> Iterator[Row]:
    cell, membrane = inputs.study.cell, inputs.study.membrane
    for atp, paper in [(2.0, 89), (1.2, 83)]:
        broken = 100 * (1 - float(theory.intact_share(atp, cell.n_c_slow)))
        yield claim(f"Links broken at {atp:g} mM ATP, in %", paper, broken, 0, "digits", 1)
    time = theory.relaxation_time(2 * np.pi / cell.length, membrane.kappa, 0, membrane.viscosity)
    yield claim("The slowest τ_m of a cell is a couple of seconds", 2, float(time), 0, "rough")

    patch = (cell.tension, membrane.kappa, cell.length)
    share = float(theory.rms_height_integral(*patch)) / theory.rms_height_sum(*patch)
    evidence = "The integral starts at k = π/L, below the longest wave's 2π/L."
    text = "The integral for the rms height stands for the sum: their ratio at σ_bare"
    yield claim(text, 1, share, 0, "close", evidence=evidence)

    plateau = inputs.tables["atp"].query("series == 'slow limit'").relative.iloc[-1]
    for _, row in inputs.tables["atp"].query("series == 'slow simulated' and p == 0.2").iterrows():
        evidence = "Below p_c the simulated net keeps a tension, which adds to σ_bare."
        text = "Slow links: relative rms height on the plateau, from σ(p = 0.2)"
        yield claim(text, plateau, *estimate(row, "relative"), "close", evidence=evidence)


def _viscosity(inputs: Inputs) -> Iterator[Row]:
    cell, kappa = inputs.study.cell, inputs.study.membrane.kappa
    routes = {"strip": "the paper's strip", "patch": "the whole patch"}
    laws = {"fixed": "D fixed", "scaled": "D ∝ 1/η"}
    curves = inputs.tables["viscosity"].groupby(["series", "diffusion"], sort=False)
    for (route, law), rows in curves:
        thin, thick = ends = rows.iloc[0], rows.iloc[-1]
        trial = np.geomspace(0.5, 10, 40) * thin.tension
        heights = [theory.rms_height_sum(s, kappa, cell.length, 0.056) for s in trial]
        needed = np.interp(-0.8 * thin.rms_height, np.negative(heights), trial)
        first, last = (plus_minus(*estimate(row, "tension"), row.tension_bias) for row in ends)
        evidence = (
            f"σ at the longest wave goes from {first} to {last} kT/µm². A 20% drop needs about "
            f"{needed:.0f} at all long waves. The figure viscosity_effect tries every τ_cd."
        )
        drop, error = 100 * (1 - thick.relative), 100 * thick.relative_error
        text = f"Ten times the viscosity lowers the rms height, in %: {routes[route]}, {laws[law]}"
        yield claim(text, 20, drop, error, "rough", evidence=evidence)


def verdict_rows(inputs: Inputs) -> Iterator[Row]:
    study = inputs.study
    boxes = all(study.box(name) == Layout.model_validate(b) for name, b in PAPER_BOXES.items())
    model = (study.membrane, study.network, study.links, study.cell, study.lattice)
    is_the_papers = boxes and model == (Membrane(), Material(), Chain(), Cell(), "hexagonal")
    claims = [*_intact_tensions(inputs), *_intact_spectra(inputs), *_times(inputs)]
    claims += [row for lattice in PAPER_BOXES for row in _curves(inputs, lattice)]
    for row in [*claims, *_crossover(inputs), *_atp(inputs), *_viscosity(inputs)]:
        yield row if is_the_papers else {**row, "agrees": "other settings"}


verdicts = Product("verdicts", verdict_rows, CAPTION, needs=NEEDS)


def _finding(text: str, value: float, error: float, remark: str) -> Row:
    return {"finding": text, "value": value, "error": error, "remark": remark}


def _findings(inputs: Inputs) -> Iterator[Row]:
    """What the spectra of normal and ATP-depleted cells say about the model."""
    study, published = inputs.study, MEASURES["atp_effect"].value
    intact = theory.lattice_tension("hexagonal", study.network.spring)
    text = "Effect of ATP on the rms height"
    effect = float(patch_height(study, 0) / patch_height(study, intact))
    yield _finding(f"{text}: the paper's fit", effect, 0, "Slow links, below p_c.")
    yield _finding(f"{text}: published", published, 0, "Monzel and Sengupta.")
    p = np.linspace(0, 1, 1001)
    heights = patch_height(study, intact * theory.slow_limit(p, "hexagonal"))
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
        yield table("atp_comparison", _findings, caption_of(_findings))
    elif {options.name for options in study.fits} & set(study.atp_pair):
        advice = how_to_clear("atp_pair", empty="[]")
        raise SettingError("atp_pair", f"must name two psd fits that fix nothing. {advice}")
