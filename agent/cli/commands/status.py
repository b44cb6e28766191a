from pathlib import Path

import click

from agent.cli.options import FILE, json_option
from agent.cli.output import print_json
from drivers.common.errors import SparewatchError


@click.command()
@click.argument("config", type=FILE)
@json_option
def command(config: Path, as_json: bool) -> None:
    """Show what the agent on this gateway sees now.

    Needs no broker. CONFIG may also be the state directory.
    """
    from agent.cli.reports.status import print_status
    from agent.runtime.config import find_state_dir
    from agent.runtime.control import ask

    status = ask(find_state_dir(config), {"status": True})
    if not status.pop("ok"):
        raise SparewatchError(status["message"])
    (print_json if as_json else print_status)(status)
