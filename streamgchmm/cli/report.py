"""`streamgchmm report`: an output folder as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from streamgchmm.cli.terminal import printable


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a replay or a fit.")],
    community: Annotated[
        str | None, typer.Option(metavar="NAME", help="Report on this community alone.")
    ] = None,
) -> None:
    """Write DIR/report.html, one page that works offline.

    It shows who is at highest risk and why, the epidemic curve, risk by person and day,
    covariate effects, symptom rates and data coverage.

    Examples:

      streamgchmm report results
      streamgchmm report results --community north-hall
    """
    from streamgchmm.study.report.page import write_report

    print(printable(str(write_report(folder, community))))
