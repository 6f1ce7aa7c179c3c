"""The files of a made-up care home in the first days of an outbreak, for trying a site on."""

import csv
import io
import tempfile
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.study.simulate_home import TABLES, write_homes

COMMUNITY = "Invented Home"
_DAYS, _OUTBREAK_DAY = 10, 6
_FIRST_NAMES = "Ada Bill Cora Dev Edith Frank Grace Hugh Iris Jack Kiran Lena Mei Noor Owen Pearl"
# Herbs and fruit, so that nobody takes these people for real ones.
_LAST_NAMES = "Basil Chive Damson Fennel Medlar Parsley Quince Sorrel Tansy Thyme"


def invented_files(timezone: str) -> dict[str, bytes]:
    """A roster with names, a rota, a sheet of the ill and swab results. The last day is today."""
    start = datetime.now(ZoneInfo(timezone)).date() - timedelta(_DAYS - 1)
    scenario = HomeScenario(
        days=_DAYS,
        start=start,
        disease="influenza",
        outbreak_day=_OUTBREAK_DAY,
        first_cases=3,
        tested_if_ill=0.6,
    )
    with tempfile.TemporaryDirectory() as folder:
        write_homes(Path(folder), [Home(scenario, COMMUNITY, 0)])
        roster, *others = (Path(folder, name).read_bytes() for name in TABLES)
    return dict(zip(TABLES, [_with_names(roster), *others], strict=True))


def _with_names(roster: bytes) -> bytes:
    header, *rows = csv.reader(roster.decode().splitlines())
    names = Random(0).sample(list(product(_FIRST_NAMES.split(), _LAST_NAMES.split())), len(rows))
    text = io.StringIO()
    named = ([*row, " ".join(name)] for row, name in zip(rows, names, strict=True))
    csv.writer(text).writerows([[*header, "Name"], *named])
    return text.getvalue().encode()
