"""A user's folder: what ``rbc-mpi init`` writes there, and how its configuration is read."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..fingerprint import PACKAGE
from ..manual import page_name
from ..settings.reader import Document, read_document

CONFIG = Path("config/config.yaml")
RESULTS_PAGE = "results/README.md"
PARTS = ("Snakefile", "config", "envs", "profiles", RESULTS_PAGE, "workflow")
LINK = re.compile(r"\[([^\]]+)\]\((?!\w+:|#)([^)#]+)[^)]*\)")


def template_folder() -> Path:
    """The wheel carries a copy of the workflow; a checkout has it beside the package."""
    return PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parent


def _standing_alone(page: Path, text: str) -> str:
    """A page whose links to the rest of the manual have become the commands that open them."""

    def mended(link: re.Match[str]) -> str:
        target = os.path.normpath(page.parent / link[2])
        if target.startswith(PARTS):
            return link[0]
        command = f"`rbc-mpi manual {page_name(target)}`"
        return command if link[1].endswith(".md") else f"{link[1]} ({command})"

    return LINK.sub(mended, text)


def write_workflow(folder: Path) -> None:
    """Write the workflow into ``folder``. If any file there differs from ours, write nothing."""
    source, files = template_folder(), {}
    for path in (path for part in PARTS for path in [source / part, *(source / part).rglob("*")]):
        name = path.relative_to(source)
        if name.suffix == ".md":
            files[folder / name] = _standing_alone(name, path.read_text("utf-8")).encode()
        elif path.is_file() and "__pycache__" not in name.parts:
            files[folder / name] = path.read_bytes()
    try:
        if (folder / RESULTS_PAGE).exists():  # the workflow does not need it, so the user's stands
            del files[folder / RESULTS_PAGE]
        for target, content in files.items():
            if target.exists() and target.read_bytes() != content:
                raise InputError(f"{target}: is already there and differs. Nothing was written")
        for target, content in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                target.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None


def _with_nulls(value: Any) -> Any:
    """Snakemake reads the values after ``--config`` as text, so ``null`` must be restored."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_nulls, value))
    return None if value in ("null", "Null", "NULL", "~") else value


def read_configuration(given: Any, module_config: Mapping[str, Any] | None) -> Document:
    """config/config.yaml under each ``--configfile``, the file that ``file`` names, and the keys.

    ``given`` is what Snakemake was given. Its own reader lets repeated keys through and keeps no
    lines, so we read again. A module starts from the paper's study, as config/ is its parent's.
    """
    is_own = module_config is None
    if is_own and CONFIG.exists():
        document = read_document(CONFIG)
    else:
        document = read_document(template_folder() / CONFIG)
        if not (is_own and CONFIG.with_name("measurements").is_dir()):  # its worked fits' tables
            document = document.updated(Document({"fits": [], "atp_pair": []}, document.name))
    if module_config is None:
        files, keys, name = list(given.configfiles), _with_nulls(given.config or {}), "--config"
    else:
        files, keys, name = [], dict(module_config), "the module's config"
        keys.pop("report", None)  # which is our own
    if (named := keys.pop("file", None)) is not None:
        files.append(str(named))
    for path in files:
        document = document.updated(read_document(Path(os.path.relpath(path))))
    return document.updated(Document(keys, name)) if keys else document
