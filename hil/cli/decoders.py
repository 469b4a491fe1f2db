"""`hil decoders`."""

from pathlib import Path

import click

from hil.chips.catalog import Catalog
from hil.cli.main import say
from hil.cli.options import chip_path_option
from hil.errors import InputError
from hil.sigrok import hosts
from hil.sigrok import install as installer
from hil.sigrok.own_decoder import own_decoders

folder_option = click.option(
    "--dir", "folder", type=Path, metavar="DIR", help="This folder, and no other."
)
host_option = click.option(
    "--host",
    type=click.Choice(hosts.HOSTS, case_sensitive=False),
    help="That of this program, and no other.",
)


@click.group()
def command() -> None:
    """Install the decoders for PulseView, sigrok-cli and DSView, or remove them."""


def _destinations(folder: Path | None, host: str | None) -> list[Path]:
    """By default the user's own folders. DSView's belongs to its installation, so that must be asked for."""
    if folder and host:
        raise InputError("give either --dir or --host")
    if folder or host:
        return [folder or hosts.folder_of(host or "")]
    return [folder for host, folder in hosts.found_folders().items() if host != "dsview"]


def _mention_dsview(chosen: object) -> None:
    if not chosen and "dsview" in hosts.found_folders():
        say("DSView has a folder of its own: add --host dsview for that.")


@command.command()
@folder_option
@host_option
@chip_path_option
def install(folder: Path | None, host: str | None, chip_path: tuple[Path, ...]) -> None:
    """Copy them to your decoder folder, and to that of a Flatpak or a snap. Nothing that is not ours is overwritten.

    With --chip-path, each of your own parts that has registers gets a decoder too.
    """
    sheets = Catalog(chip_path).own()
    own = own_decoders(sheet for sheet in sheets if sheet.uses_registers)
    for destination in _destinations(folder, host):
        click.echo(f"Installed in {destination}: {', '.join(installer.install(destination, own))}")
    if bare := [sheet.part for sheet in sheets if not sheet.uses_registers]:
        say(f"With no registers, {' and '.join(bare)} can only have the decoder of the bus.")
    if own:
        say(
            "A part's decoder hides one of sigrok's that has the same name. Install again after its file changes."
        )
    say(f"Restart {'DSView' if host == 'dsview' else 'PulseView'} to see them.")
    _mention_dsview(folder or host)


@command.command()
@folder_option
@host_option
def uninstall(folder: Path | None, host: str | None) -> None:
    """Remove them, but for any that were edited."""
    outcomes = [
        line
        for destination in _destinations(folder, host)
        for line in installer.uninstall(destination)
    ]
    click.echo("\n".join(outcomes) or "None were installed.")
    _mention_dsview(folder or host)


@command.command()
@host_option
def path(host: str | None) -> None:
    """Print your decoder folder, or that of another host."""
    click.echo(hosts.folder_of(host or "pulseview"))
