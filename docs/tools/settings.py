"""Write the JSON schemas, the tables of keys and the page of commands, all from the code.

python -m docs.tools.settings
"""

import re
from pathlib import Path
from typing import Any

import click

from rbc_mpi.cli import commands
from rbc_mpi.cli.schemas import SCHEMAS, schema_text
from rbc_mpi.model.case import Case
from rbc_mpi.settings.sections import Key, keys, spelt
from rbc_mpi.study.settings import Study

from .pages import DOCS, ROOT, filled, markdown

COMMANDS_PAGE = """\
# Commands

This page lists every command of `rbc-mpi`, with the same words as `rbc-mpi COMMAND --help`.
`rbc-mpi --version` prints the version.

Results go to standard output. Progress and warnings go to standard error, so you can redirect the
results to a file and still see them. A script can tell what happened from the exit status:

| status | meaning |
|---|---|
| 0 | The command finished. This includes a run that ended short of its requested error, which warns and has `converged: false` in its summary. |
| 1 | A run failed. |
| 2 | The input was wrong. The message says where. |
| 128 plus a signal's number | That signal stopped the run. |

<!-- python -m docs.tools.settings writes this whole page. -->
"""  # noqa: E501


def _cell(text: str) -> str:
    return text.replace("|", r"\|")


def _prose(text: str, docs: str) -> str:
    """A description as Markdown. ``docs`` is the way from its page to the manual's folder."""
    text = re.sub(r"``rbc-mpi manual ([\w-]+)``", rf"[\1.md]({docs}\1.md)", text)
    text = text.replace("results/README.md", "[results/README.md](../results/README.md)")
    return _cell(text.replace("``", "`"))


def _allowed(key: Key) -> str:
    if values := key.choices:
        return ", ".join(f"`{value}`" for value in values)
    words = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
    marks = key.item.field.metadata
    limits = {name: getattr(mark, name) for mark in marks for name in words if hasattr(mark, name)}
    if limits.keys() == {"ge", "le"}:
        return f"{spelt(limits['ge'])} to {spelt(limits['le'])}"
    shown = {name: "2⁶³" if value == 2**63 else spelt(value) for name, value in limits.items()}
    return ", ".join(f"{words[name]} {shown[name]}" for name in words if name in shown)


def _default(key: Key) -> str:
    if key.is_heading:
        return ""
    return key.default if key.default in ("required", "not set") else f"`{key.default}`"


def _key_table(found: list[Key], docs: str = "") -> str:
    sections = {key.path[0] for key in found if len(key.path) > 1}
    rows = [
        {
            "key": f"**`{key.name}`**" if key.name in sections else f"`{key.name}`",
            "default": _default(key),
            "unit": key.unit,
            "allowed": _allowed(key),
            "meaning": _prose(key.description, docs),
        }
        for key in sorted(found, key=lambda key: key.path[0] in sections)  # those come last
    ]
    used = [column for column in rows[0] if any(row[column] for row in rows)]
    return markdown([{column: row[column] for column in used} for row in rows])


def _cases_page(page: Path) -> str:
    return filled(page, [_key_table(list(keys(Case)))])


def _configuration_page(page: Path) -> str:
    """The keys that a study shares with a case or with a fit are on those pages."""
    own = [key for key in keys(Study) if key.owner.__module__ == Study.__module__]
    found = [key for key in own if not key.name.startswith("fits.")]
    return filled(page, [_key_table(found, "../docs/")])


def _plain(text: str) -> str:
    """Help as Markdown: what it quotes becomes code, and the rest stays as it is."""
    text = re.sub(r"(?<!\w)'([^']+)'(?!\w)", r"`\1`", " ".join(text.split()))
    pieces = text.split("`")
    pieces[::2] = [re.sub(r"([*<])", r"\\\1", piece) for piece in pieces[::2]]
    return "`".join(pieces)


def _flag(option: click.Option, context: click.Context) -> dict[str, str]:
    names, _ = option.get_help_record(context) or ("", "")
    text, _, default = (option.help or "").partition("[default: ")
    extra: dict[str, Any] = dict(option.get_help_extra(context))
    notes = [_plain(text)]
    if default := extra.get("default", default.removesuffix("]")):
        notes.append(f"Default: {_plain(default)}.")
    if "range" in extra:
        notes.append(f"Range: `{extra['range']}`.")
    if option.required:
        notes.append("It is required.")
    return {"flag": _cell(f"`{names}`"), "meaning": _cell(" ".join(notes))}


def _command(name: str, command: click.Command) -> list[str]:
    context = click.Context(command, info_name=name)
    usage = " ".join(["rbc-mpi", name, *command.collect_usage_pieces(context)])
    text = f"`{usage}`: {_plain(command.help or '')}"
    *parameters, _ = command.get_params(context)  # the last is --help
    options = [one for one in parameters if isinstance(one, click.Option)]
    rows = [_flag(one, context) for one in options if not one.hidden]
    return [f"## {name}", text, markdown(rows)] if rows else [f"## {name}", text]


def commands_page(group: click.Group = commands) -> str:
    """Every command that is not hidden, in the order in which they were added."""
    shown = {name: command for name, command in group.commands.items() if not command.hidden}
    sections = (part for name, command in shown.items() for part in _command(name, command))
    return "\n\n".join([COMMANDS_PAGE.strip(), *sections]) + "\n"


def generated() -> dict[Path, str]:
    """Each file that this script writes, with the text that it should have."""
    cases, configuration = DOCS / "cases.md", ROOT / "config/README.md"
    return {
        **{ROOT / f"workflow/schemas/{kind}.schema.json": schema_text(kind) for kind in SCHEMAS},
        cases: _cases_page(cases),
        configuration: _configuration_page(configuration),
        DOCS / "commands.md": commands_page(),
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(content, encoding="utf-8")
