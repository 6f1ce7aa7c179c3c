"""Fills in the page's template and writes it.

Users' text is escaped by the template, and the page's content security policy lets it run only its
own two scripts and load nothing at all.
"""

import base64
import hashlib
from collections import defaultdict
from importlib.resources import files
from pathlib import Path

import jinja2
import msgspec
from plotly.offline import get_plotlyjs

from streamgchmm.study.report import charts
from streamgchmm.study.report.findings import Findings
from streamgchmm.study.report.people import Person
from streamgchmm.study.wording import amount, day, percent
from streamgchmm.transport.files.disk import replacing_whole

# What keeps the page quick to draw for any number of people.
_LISTED_PEOPLE, _LISTED_COMMUNITIES, _MODELS = 500, 500, 10
_MAPPED_PEOPLE, _MAPPED_FIRST, _MAPPED_DAYS = 100, 20, 180


def write_report(folder: Path, community: str | None = None) -> Path:
    """Write `report.html` in the folder, for its owner's eyes only. Raises `InputError`."""
    page, path = _render(Findings(folder, community)), folder / "report.html"
    with replacing_whole([path]) as (file,):
        file.write(page.encode())
    return path


def _render(findings: Findings) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "amount": amount, "day": day, "json": _json}
    scripts = [get_plotlyjs(), _asset("page.js")]
    return environment.from_string(_asset("page.html")).render(
        findings=findings,
        listed=findings.ranked[:_LISTED_PEOPLE],
        unlisted=_by_risk(findings.ranked[_LISTED_PEOPLE:]),
        communities=findings.communities[:_LISTED_COMMUNITIES],
        models=findings.models(_MODELS),
        heat=findings.people.heat_map(findings.ranked[:_MAPPED_FIRST], _MAPPED_PEOPLE, _MAPPED_DAYS),
        charts=charts,
        style=_asset("page.css"),
        scripts=scripts,
        hashes=[base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
    )


def _by_risk(people: list[Person]) -> list[tuple[str, str, list[str]]]:
    """Community, risk and ids: all that the search box needs, at a few bytes a person."""
    groups: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for person in people:
        groups[person.latest.community, percent(person.latest.risk)].append(person.latest.person)
    return [(*group, ids) for group, ids in groups.items()]


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _json(chart: charts.Chart) -> str:
    return msgspec.json.encode(chart).decode()
