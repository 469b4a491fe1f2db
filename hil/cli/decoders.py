"""`hil decoders`."""

from pathlib import Path

import click

from hil.chips.catalog import Catalog
from hil.cli.main import say
from hil.cli.options import chip_path_option
from hil.sigrok import install as installer
from hil.sigrok.own_decoder import decoder_id, own_decoder

folder_option = click.option("--dir", "folder", type=Path, metavar="DIR", help="Another folder than the user's own.")


@click.group()
def command() -> None:
    """Install the decoders for PulseView and sigrok-cli, or remove them."""


@command.command()
@folder_option
@chip_path_option
def install(folder: Path | None, chip_path: tuple[Path, ...]) -> None:
    """Copy them to the user's decoder folder. Nothing that is not ours is overwritten.

    With --chip-path, each of your own parts that has registers gets a decoder too.
    """
    destination, sheets = folder or installer.user_folder(), Catalog(chip_path).own()
    own = {decoder_id(sheet): own_decoder(sheet) for sheet in sheets if sheet.registers}
    click.echo(f"Installed in {destination}: {', '.join(installer.install(destination, own))}")
    if bare := [sheet.part for sheet in sheets if not sheet.registers]:
        say(f"With no registers, {' and '.join(bare)} can only have the decoder of the bus.")
    if own:
        say("A part's decoder hides one of sigrok's that has the same name. Install again after its file changes.")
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
