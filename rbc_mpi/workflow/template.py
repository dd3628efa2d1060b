"""A user's folder: what ``rbc-mpi init`` writes there, and how its configuration is read."""

import os
import re
from collections.abc import Iterable, Mapping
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


def _contents() -> dict[Path, bytes]:
    """Each file of the workflow, by its place in a user's folder."""
    source = template_folder()
    paths = (path for part in PARTS for path in [source / part, *(source / part).rglob("*")])
    files = {
        path.relative_to(source): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }
    for page in (name for name in files if name.suffix == ".md"):
        files[page] = _standing_alone(page, files[page].decode()).encode()
    return files


def write_workflow(folder: Path) -> None:
    """Write the workflow into ``folder``. If any file there differs from ours, write nothing."""
    files = {folder / name: content for name, content in _contents().items()}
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


def _papers_study(with_examples: bool) -> Document:
    """Its worked fits need their tables in the working folder."""
    document = read_document(template_folder() / CONFIG)
    if with_examples:
        return document
    return document.updated(Document({"fits": [], "atp_pair": []}, document.name))


def _with_nulls(value: Any) -> Any:
    """Snakemake reads the values after ``--config`` as text, so ``null`` must be restored."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_nulls, value))
    return None if value in ("null", "Null", "NULL", "~") else value


def _laid_over(base: Document, files: list[Path], keys: dict[str, Any], name: str) -> Document:
    named = keys.pop("file", None)
    if named is not None:
        files.append(Path(str(named)))
    for path in files:
        base = base.updated(read_document(Path(os.path.relpath(path))))
    return base.updated(Document(keys, name)) if keys else base


def folders_configuration(files: Iterable[Path], keys: Mapping[str, Any]) -> Document:
    """config/config.yaml under each ``--configfile``, the file that ``file`` names, and the keys.

    Snakemake's own reader lets repeated keys through and keeps no lines, so we read again.
    """
    examples = CONFIG.with_name("measurements").is_dir()
    base = read_document(CONFIG) if CONFIG.exists() else _papers_study(examples)
    return _laid_over(base, list(files), _with_nulls(keys), "--config")


def modules_configuration(config: Mapping[str, Any]) -> Document:
    """A module starts from the paper's study, as config/ is its parent's."""
    keys = {key: value for key, value in config.items() if key != "report"}  # which is our own
    return _laid_over(_papers_study(with_examples=False), [], keys, "the module's config")
