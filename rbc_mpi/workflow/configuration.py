"""Where a workflow's configuration comes from: files, the command line, or a parent workflow."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..settings.reader import Document, read_document
from .adapter import Snakemake
from .template import template_folder

CONFIG = Path("config/config.yaml")


def _packaged(with_examples: bool) -> Document:
    """The paper's study. Its worked fits need their tables in the working folder."""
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


def read_configuration(snakemake: Snakemake) -> Document:
    """config/config.yaml under each ``--configfile``, the file that ``file`` names, and the keys.

    Snakemake's own reader lets repeated keys through and keeps no lines, so we read again. A module
    that was given a ``config`` starts from the paper's study, as config/ is then its parent's.
    """
    if snakemake.given is None:
        document, files, name = _packaged(with_examples=False), [], "the module's config"
        keys = {key: value for key, value in snakemake.config.items() if key != "report"}  # our own
    else:
        examples = CONFIG.with_name("measurements").is_dir()
        document = read_document(CONFIG) if CONFIG.exists() else _packaged(examples)
        files, keys, name = snakemake.given[0], _with_nulls(snakemake.given[1]), "--config"
    named = keys.pop("file", None)
    for path in files + ([] if named is None else [Path(str(named))]):
        document = document.updated(read_document(Path(os.path.relpath(path))))
    return document.updated(Document(keys, name)) if keys else document
