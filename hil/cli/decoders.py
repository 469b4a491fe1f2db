"""`hil decoders`: installs the sigrok decoders in the user's folders, or removes them."""

from pathlib import Path

import click

from hil.chips.catalog import Catalog
from hil.cli.main import say
from hil.cli.options import chip_path_option
from hil.errors import InputError
from hil.sigrok import decoder_folders
from hil.sigrok import install as installer
from hil.sigrok.own_decoder import own_decoders

folder_option = click.option(
    "--dir", "folder", type=Path, metavar="DIR", help="This folder, and no other."
)
host_option = click.option(
    "--host",
    type=click.Choice(decoder_folders.HOSTS, case_sensitive=False),
    help="That of this program, and no other.",
)


@click.group()
def command() -> None:
    """Install the decoders for PulseView, sigrok-cli and DSView, or remove them."""


def _destinations(folder: Path | None, host: str | None) -> list[Path]:
    """Return the decoder folders that --dir or --host choose, or else all of the user's own."""
    if folder and host:
        raise InputError("give either --dir or --host")
    if folder:
        return [folder]
    if host:
        return [decoder_folders.folder_of(host)]
    # DSView's folder belongs to its installation, so it is used only on request.
    return [
        found for program, found in decoder_folders.found_folders().items() if program != "dsview"
    ]


def _mention_dsview(folder: Path | None, host: str | None) -> None:
    """Say that DSView was left out, if it is installed and the user chose no destination."""
    if not folder and not host and "dsview" in decoder_folders.found_folders():
        say("DSView has a folder of its own: add --host dsview for that.")


@command.command()
@folder_option
@host_option
@chip_path_option
def install(folder: Path | None, host: str | None, chip_path: tuple[Path, ...]) -> None:
    """Copy them to your decoder folder, and to that of a Flatpak or a snap. Nothing that is not
    ours is overwritten.

    With --chip-path, each of your own parts that has registers gets a decoder too.
    """
    sheets = Catalog(chip_path).own()
    user_decoders = own_decoders(sheet for sheet in sheets if sheet.uses_registers)
    for destination in _destinations(folder, host):
        installed = installer.install(destination, user_decoders)
        click.echo(f"Installed in {destination}: {', '.join(installed)}")

    without_registers = " and ".join(sheet.part for sheet in sheets if not sheet.uses_registers)
    if without_registers:
        say(f"With no registers, {without_registers} can only have the decoder of the bus.")
    if user_decoders:
        say(
            "A part's decoder hides one of sigrok's that has the same name. "
            "Install again after its file changes."
        )
    say(f"Restart {'DSView' if host == 'dsview' else 'PulseView'} to see them.")
    _mention_dsview(folder, host)


@command.command()
@folder_option
@host_option
def uninstall(folder: Path | None, host: str | None) -> None:
    """Remove them, but for any that were edited."""
    outcomes: list[str] = []
    for destination in _destinations(folder, host):
        outcomes += installer.uninstall(destination)
    click.echo("\n".join(outcomes) or "None were installed.")
    _mention_dsview(folder, host)


@command.command()
@host_option
def path(host: str | None) -> None:
    """Print your decoder folder, or that of another host."""
    click.echo(decoder_folders.folder_of(host or "pulseview"))
