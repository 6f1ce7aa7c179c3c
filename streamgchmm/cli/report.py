"""`streamgchmm report`: an output folder as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from streamgchmm.cli import results
from streamgchmm.cli.terminal import printable


@results.names_people
def report(
    roster: results.RosterFile,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out folder of a replay or a fit, or a site.")
    ],
    community: Annotated[
        str | None, typer.Option(metavar="NAME", help="Report on this community alone.")
    ] = None,
) -> None:
    """Write DIR/report.html: the page of `serve`, as one file that works offline.

    It shows the morning list, places, the curve, everyone's risk and what the model has learned.

    Examples:

      streamgchmm report results --people roster.csv
      streamgchmm report results --community north-hall
    """
    from streamgchmm.web.report import write_report

    print(printable(str(write_report(folder, community, roster.or_of(folder).read()))))
