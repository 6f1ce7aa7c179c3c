"""`report.html`: the server's pages in one file, with anchors for addresses."""

import base64
from collections import defaultdict
from datetime import datetime
from pathlib import Path

from streamgchmm.transport.files.disk import replacing_whole
from streamgchmm.web.page.render import render
from streamgchmm.web.page.roster import Roster
from streamgchmm.web.page.spreadsheet import as_csv
from streamgchmm.web.page.views import CommunityView, worst_first
from streamgchmm.web.page.wording import percent
from streamgchmm.web.results.finished import count_rejected, read_folder

# What keeps the file small and quick to draw, for any number of people.
_COMMUNITIES, _PEOPLE = 50, 500


class _Anchors:
    """Only the worst communities, and in them those listed or at highest risk, get pages of their own."""

    def __init__(self, views: list[CommunityView]) -> None:
        self.communities = {view.name: f"c{number}" for number, view in enumerate(views)}
        self.share = _PEOPLE // len(views)
        self.people: dict[str, dict[str, str]] = {}
        for view in views:
            listed = [line.person for task in view.tasks for line in task.lines]
            chosen = list(filter(view.knows, dict.fromkeys(listed + view.everyone()[: self.share])))
            anchor = self.communities[view.name]
            self.people[view.name] = {name: f"{anchor}p{n}" for n, name in enumerate(chosen[: self.share])}

    def home(self) -> str:
        return "#"

    def community(self, name: str) -> str:
        return _link(self.communities.get(name))

    def person(self, community: str, person: str) -> str:
        return _link(self.people.get(community, {}).get(person))

    def spreadsheet(self, view: CommunityView) -> str:
        content = base64.b64encode(as_csv(view)).decode()
        return f"data:text/csv;base64,{content}"


def write_report(folder: Path, community: str | None = None, roster: Roster | None = None) -> Path:
    """Write `report.html` in the folder, for its owner's eyes only. Raises `InputError`."""
    board = read_folder(folder, community)
    views = worst_first([CommunityView(board, each, roster or Roster()) for each in board.communities()])
    links = _Anchors(views[:_COMMUNITIES])
    page = render(
        "report.html",
        views=views,
        links=links,
        several=len(views) > 1,
        rows=links.share,
        everyone=_directory(views, links),
        rejected=count_rejected(folder),
        written=datetime.now().astimezone(),
    )
    with replacing_whole([path := folder / "report.html"]) as (file,):
        file.write(page.encode())
    return path


def _directory(views: list[CommunityView], links: _Anchors) -> list[tuple[str, str, list[str | list[str]]]]:
    """Community, risk and people: all that the search box needs, at a few bytes for most of them."""
    groups: defaultdict[tuple[str, str], list[str | list[str]]] = defaultdict(list)
    for view in views:
        for person in view.everyone():
            record, more = (
                view.community.latest(person),
                [*view.badge(person), links.person(view.name, person)],
            )
            risk = percent(record.risk) if record else "not known"
            groups[view.name, risk].append([person, *more] if any(more) else person)
    return [(*group, people) for group, people in groups.items()]


def _link(anchor: str | None) -> str:
    return f"#{anchor}" if anchor else ""
