"""`hil decoders`."""

from pathlib import Path

import click

from hil.cli.main import say
from hil.sigrok import install as installer

folder_option = click.option("--dir", "folder", type=Path, metavar="DIR", help="Another folder than the user's own.")


@click.group()
def command() -> None:
    """Install the decoders for PulseView and sigrok-cli, or remove them."""


@command.command()
@folder_option
def install(folder: Path | None) -> None:
    """Copy them to the user's decoder folder. Nothing that is not ours is overwritten."""
    destination = folder or installer.user_folder()
    click.echo(f"Installed in {destination}: {', '.join(installer.install(destination))}")
    say("Restart PulseView to see them.")


@command.command()
@folder_option
def uninstall(folder: Path | None) -> None:
    """Remove them, but for any that were edited."""
    click.echo("\n".join(installer.uninstall(folder or installer.user_folder())) or "None were installed.")


@command.command()
def path() -> None:
    """Print the user's decoder folder."""
    click.echo(installer.user_folder())
