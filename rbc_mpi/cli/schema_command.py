"""The command that prints a JSON schema."""

import click


@click.command()
@click.argument("kind", type=click.Choice(["case", "config"]))
def schema(kind: str) -> None:
    """Print the JSON schema of a case file or of the workflow's configuration.

    An editor that is given the schema completes the keys, explains them and marks misspelt ones.
    """
    from .schemas import schema_text

    click.echo(schema_text(kind), nl=False)
