"""Copy a default run's figures and tables into the manual: python docs/refresh.py RESULTS"""

import re
import shutil
import sys
from pathlib import Path

from rbc_mpi.study.products import products_of
from rbc_mpi.study.report import contents
from rbc_mpi.study.steps import read_study

DOCS = Path(__file__).parent


def markdown(rows: list[dict[str, str]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fill(page: str, parts: list[str]) -> None:
    """Replace what stands between a page's two markers."""
    text = "\n\n".join(["<!-- generated -->", *parts, "<!-- end -->"])
    old = (DOCS / page).read_text()
    (DOCS / page).write_text(re.sub("(?s)<!-- generated -->.*<!-- end -->", lambda _: text, old))


def main(results: Path) -> None:
    study = read_study(results / "study.json")
    found, gallery = contents(study, DOCS.parent / "workflow/report/captions.yaml"), []
    for name, product in products_of(study).items():
        if product.figure and product.figure != "fit":
            shutil.copyfile(results / f"figures/{name}.png", DOCS / f"figures/{name}.png")
            picture = f'<img src="figures/{name}.png" height="400" alt="{name}">'
            gallery += [f"### {name}", picture, found["captions"][name]]
    verdicts = [
        row | {"agrees": row["agrees"].replace("no", "**no**")} for row in found["verdicts"]
    ]
    fill("paper.md", [markdown(verdicts), "## Gallery", *gallery])
    fits = [{key: row[key] for key in ("measurement", "parameters")} for row in found["fits"]]
    fill("fitting.md", [markdown(fits), markdown(found["findings"])])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
