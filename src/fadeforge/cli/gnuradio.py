"""`fadeforge gnuradio`: the blocks for GNU Radio."""

import click

from fadeforge.cli import options, terminal


@click.group("gnuradio")
def command() -> None:
    """Install the channel as blocks for GNU Radio."""


@command.command("install")
@options.json_option
def install_command(as_json: bool) -> None:
    """Add fadeforge's blocks to GNU Radio Companion and grcc.

    They go in the folder of your own blocks, which GRC_HIER_PATH can move, and need no root. They
    run this fadeforge, so install them again after you move or upgrade it.
    """
    from fadeforge.gnuradio.install import blocks_folder, install

    files = install(folder := blocks_folder())
    if as_json:
        terminal.print_json({"folder": folder, "files": [file.name for file in files]})
    else:
        click.echo(f"Installed in {folder}. Restart Companion, and look under fadeforge.")
