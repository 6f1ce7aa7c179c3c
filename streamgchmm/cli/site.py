"""`streamgchmm site`: the daemon and the page in one process, with no broker."""

import asyncio
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from streamgchmm.cli import flags, serve
from streamgchmm.cli.terminal import say
from streamgchmm.errors import InputError, SettingsError
from streamgchmm.model.options import Options
from streamgchmm.service.settings import Settings


@flags.configured(flags.MODEL, flags.LIVE, flags.WORKER, "community_labels", daemon=True)
def site(
    settings: Settings,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where it keeps everything. It is made if need be.")
    ],
    listen: serve.Listen = serve.ADDRESS,
    token_file: serve.TokenFile = None,
    https_cert: serve.Certificate = None,
    https_key: serve.Key = None,
    behind_proxy: serve.BehindProxy = False,
    backup: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Only copy the site's journal to this file. The site may be running."
        ),
    ] = None,
) -> None:
    """Run a site from a browser: record on the page, and read the lists there.

    It prints a link that signs you in. The first page asks for a roster, and offers an invented home to try.

    Examples:

      streamgchmm site oaks
      streamgchmm site oaks --disease winter --guidance care-home-uk --timezone Europe/London
      streamgchmm site oaks --backup /media/safe/oaks.sqlite
    """
    if backup:
        _back_up(folder, backup)
        return
    from streamgchmm.web import site as whole_site
    from streamgchmm.web.server.listening import Listening

    listening = Listening(listen, https_cert, https_key, behind_proxy)
    listening.address()
    invent = partial(_invented_home, settings)
    asyncio.run(whole_site.serve(folder, settings, listening, token_file, invent, serve.announce))


def _back_up(folder: Path, target: Path) -> None:
    from streamgchmm.transport.journal.database import Database, journal_in

    if (file := journal_in(folder)) is None:
        raise InputError(
            f"{folder} holds no site's journal that can be read; check the path and its permissions"
        )
    if target.is_dir() or target.resolve().parent == file.resolve().parent:
        raise SettingsError(f"--backup {target} must be a file outside {folder}, and is best on another disk")
    with closing(Database(file, owned=False)) as database:
        database.copy_to(target)
    say(f"copied the journal to {target}")


def _invented_home(settings: Settings) -> tuple[Settings, dict[str, bytes]]:
    from streamgchmm.study.invented_home import invented_files

    own = settings.defaults
    options = Options(disease="influenza", guidance=own.guidance, timezone=own.timezone)
    stated = replace(settings, defaults=options, communities={}, stated={"disease"}, stated_for={})
    return stated, invented_files(options.timezone)
