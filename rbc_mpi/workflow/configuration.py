"""Where a workflow's configuration comes from: files, the command line, or a parent workflow."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..config.reader import Document, read_document
from .template import template_folder

CONFIG = Path("config/config.yaml")


def _packaged(with_examples: bool) -> Document:
    """The paper's study. Its worked fits need their tables in the working folder."""
    document = read_document(template_folder() / CONFIG)
    if with_examples:
        return document
    return document.updated(Document({"fits": [], "atp_pair": []}, document.name))


def _laid_over(
    document: Document, files: list[Path], keys: Mapping[str, Any], name: str
) -> Document:
    """A document under some files, then the file that the key ``file`` names, then the keys."""
    given = dict(keys)
    named = given.pop("file", None)
    for path in files + ([] if named is None else [Path(str(named))]):
        document = document.updated(read_document(Path(os.path.relpath(path))))
    return document.updated(Document(given, name)) if given else document


def _with_nulls(value: Any) -> Any:
    """Snakemake reads the values after ``--config`` as text, so ``null`` must be restored."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_nulls, value))
    return None if value in ("null", "Null", "NULL", "~") else value


def from_command_line(files: list[Path], keys: Mapping[str, Any]) -> Document:
    """config/config.yaml, with Snakemake's ``--configfile`` and ``--config`` laid over it.

    Snakemake's own reader lets repeated keys through and keeps no lines, so we read again.
    """
    examples = CONFIG.with_name("measurements").is_dir()
    base = read_document(CONFIG) if CONFIG.exists() else _packaged(examples)
    return _laid_over(base, files, _with_nulls(keys), "--config")


def from_parent(config: Mapping[str, Any]) -> Document:
    """The ``config`` of a Snakemake module, laid over the paper's study without its worked fits.

    The working folder's own config/config.yaml is the parent's, and is not read.
    """
    given = {key: value for key, value in config.items() if key != "report"}  # that is our own
    return _laid_over(_packaged(with_examples=False), [], given, "the module's config")
