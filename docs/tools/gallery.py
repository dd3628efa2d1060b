"""Copy a default run's figures and tables into the manual: python -m docs.tools.gallery DIR"""

import shutil
import sys
from itertools import groupby
from pathlib import Path
from typing import Any

import rbc_mpi
from rbc_mpi.paper.products import contents, products_of
from rbc_mpi.paper.scorecard import MEASURES
from rbc_mpi.study.settings import Study
from rbc_mpi.tables import Row, plus_minus, read_table
from rbc_mpi.workflow.jobs import read_study

from .pages import DOCS, filled, markdown

MECHANICS = ("atp_transient", "scorecard")  # which other pages show
SHARP = {"exposure": 0, "blur": 0, "noise": "fit"}
CHOICES = {
    "contour": [
        {"geometry": "plane", "exposure": 0},
        {"geometry": "plane"},
        {"geometry": "sphere", **SHARP, "fix": {"active_force": 0, "shear_modulus": 0}},
        {"geometry": "discocyte", **SHARP, "fix": {"active_force": 0}},
        {
            "geometry": "sphere",
            **SHARP,
            "modes": "5-20",
            "fix": {"active_force": 0, "shear_modulus": 0},
        },
        {"geometry": "discocyte", **SHARP, "modes": "5-20", "fix": {"active_force": 0}},
        {"exposure": 0, "blur": 0},
    ],
    "psd": [{}, {"exclude": "45-55"}, {"noise": "fit"}, {"min": 1}, {"max": 100}, {"sides": "two"}],
}
SHOWN = {
    "contour": {"kappa": ("κ", 1), "tension": ("σ", 1), "shear_modulus": ("G", 1)},
    "psd": {"kappa_eta2": ("κη²/1000", 1000), "tension": ("σ", 1)},
}


def fill(page: str, parts: list[str], marker: str = "generated") -> None:
    """Replace what stands between one of a page's markers and its end."""
    (DOCS / page).write_text(filled(DOCS / page, parts, marker))


def shown(found: dict[str, Any] | None, unit: float) -> str:
    if not found or found["fixed"]:
        return "–"
    bound = found.get("bound", "").removesuffix(f" {found['unit']}")
    return bound or plus_minus(found["value"] / unit, found["error"] / unit)


def choices(study: Study, kind: str) -> str:
    """The worked examples of one kind, refitted under each choice. † marks a poor fit."""
    rows = []
    for change in CHOICES[kind]:
        fixed = [f"--fix {name}={value}" for name, value in change.get("fix", {}).items()]
        flags = [f"--{key} {value}" for key, value in change.items() if key != "fix"] + fixed
        row = {"flags": f"`{' '.join(flags)}`" if flags else "none"}
        for example in (one for one in study.fits if one.kind == kind):
            settings = example.model_dump(exclude_defaults=True, exclude={"name"})
            fit = rbc_mpi.fit(**settings | change)
            for name, (symbol, unit) in SHOWN[kind].items():
                row[f"{example.name}: {symbol}"] = shown(fit.parameters.get(name), unit)
            mark = " †" if fit.goodness["poor"] else ""
            row[f"{example.name}: scatter"] = f"{fit.goodness['scatter']:.1%}{mark}"
        rows.append(row)
    return markdown(rows)


def scorecard(results: Path) -> str:
    """The rivals' values. Those that are met are bold, and † marks a fitted one."""

    def cell(row: Row, name: str) -> str:
        text = plus_minus(row[name], row[f"{name}_error"], row.get(f"{name}_bias", 0))
        if row[f"{name}_fitted"]:
            text += " †"
        return f"**{text}**" if row[f"{name}_meets"] == "yes" else text

    table = read_table(results / "figures/scorecard.csv").to_dict("records")
    return markdown([{"net": r["rival"]} | {f"`{n}`": cell(r, n) for n in MEASURES} for r in table])


def main(results: Path) -> None:
    study = read_study(results / "study.json")
    found, gallery, drawn = contents(study), [], []
    for name, product in products_of(study).items():
        if product.draw and product.made != "on request" and not name.startswith("fit_"):
            shutil.copyfile(results / f"figures/{name}.png", DOCS / f"figures/{name}.png")
            if name not in MECHANICS:
                drawn.append(name)
    for caption, group in groupby(drawn, found["captions"].get):
        names = list(group)
        pictures = (f'<img src="figures/{name}.png" height="400" alt="{name}">' for name in names)
        gallery += [" ".join(pictures), f"**`{'`, `'.join(names)}`.** {caption}"]
    verdicts = [
        row | {"agrees": row["agrees"].replace("no", "**no**")} for row in found["verdicts"]
    ]
    fill("paper.md", [markdown(verdicts), "## Gallery", *gallery])
    fill("findings.md", [scorecard(results)], "scorecard")
    fits = [{key: row[key] for key in ("measurement", "parameters")} for row in found["fits"]]
    fill("findings.md", [markdown(fits), markdown(found["findings"])], "fits")
    note = "κ is in kT, σ and G in kT/µm², and κη² in kT³ s²/µm⁶. † marks a trend in the residuals."
    fill("findings.md", [*(choices(study, kind) for kind in CHOICES), note], "choices")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
