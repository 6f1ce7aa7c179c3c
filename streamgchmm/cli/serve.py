"""`streamgchmm serve`: the live page and the API."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamgchmm.cli import flags, results
from streamgchmm.service.settings import Settings
from streamgchmm.service.site_settings import with_those_of_a_site

ADDRESS = "127.0.0.1:8464"
Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve.")]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A token on each line, then its communities, name=, write= and review=."
    ),
]
Certificate = Annotated[Path | None, typer.Option(metavar="FILE", help="PEM certificate, to serve with TLS.")]
Key = Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key.")]
BehindProxy = Annotated[bool, typer.Option("--behind-proxy", help="A proxy in front provides TLS.")]


@flags.configured(
    flags.CONNECTION, "topics", "disease", "guidance", "window", "timezone", "grace", daemon=True
)
@results.names_people
def serve(
    context: typer.Context,
    settings: Settings,
    roster: results.RosterFile,
    folder: results.Folder = None,
    listen: Listen = ADDRESS,
    token_file: TokenFile = None,
    https_cert: Certificate = None,
    https_key: Key = None,
    behind_proxy: BehindProxy = False,
) -> None:
    """Serve the morning page and the API, from an output folder or the output topics.

    Without --token-file it makes a token that only reads, and prints a link that signs you in.
    With --brokers, a token that has write=yes can record, to the input topic, and one that has
    review=yes can open the outbreak report.

    Examples:

      streamgchmm serve results --people roster.csv
      streamgchmm serve --brokers 127.0.0.1:9092 --token-file tokens
      streamgchmm serve results --listen 0.0.0.0:8464 --https-cert cert.pem --https-key key.pem
    """
    from streamgchmm.transport.kafka.retained import Retained
    from streamgchmm.web.page.roster import Roster
    from streamgchmm.web.review.routes import Reviews
    from streamgchmm.web.server import app
    from streamgchmm.web.server.listening import Listening
    from streamgchmm.web.server.watched import Watched

    listening = Listening(listen, https_cert, https_key, behind_proxy)
    listening.address()
    settings = with_those_of_a_site(settings, [folder] if folder else [])
    opener = results.opener(folder, settings, context)
    roster = roster.or_of(folder)
    names = Watched([roster.path], "--people", roster.read, fallback=Roster())
    kafka = None if folder else settings.kafka
    reviews = Reviews(partial(Retained, kafka), settings.setup()) if kafka else None
    asyncio.run(
        app.serve(opener, listening, token_file, names, settings.options, announce, (), kafka, reviews)
    )


def announce(link: str) -> None:
    print(f"Open {link}", flush=True)
