"""The names and rooms that a site shows, from its journal."""

from collections import defaultdict
from contextlib import closing
from pathlib import Path

from streamgchmm.stream.wire.events import Forget, Person
from streamgchmm.transport.journal.database import Database
from streamgchmm.transport.journal.entries import Entry, Journal, Stored
from streamgchmm.transport.journal.undoing import places_on
from streamgchmm.web.page.roster import Badge, Roster, whereabouts
from streamgchmm.web.server.watched import Watched


def watched_names(journal: Journal) -> Watched[Roster]:
    roster = Watched([], "", lambda: _roster(journal))

    def notice(entry: Entry) -> None:
        if entry.names or any(isinstance(line.event, Person | Forget) for line in entry.lines):
            roster.read_again()

    journal.listeners.append(notice)
    return roster


def names_in(file: Path) -> Roster:
    """Those of a site that another process may be running."""
    with closing(Database(file, owned=False)) as database:
        return _roster(Journal(database))


def _roster(journal: Journal) -> Roster:
    """A room comes from the events, so that a move shows at once."""
    enrolments: defaultdict[tuple[str, str], list[Stored]] = defaultdict(list)
    for each in journal.stored("events.number IN (SELECT number FROM events WHERE type = 'person')"):
        if isinstance(each.event, Person) and each.stands:
            enrolments[str(each.event.community), str(each.event.person)].append(each)
    badges = {
        key: Badge(where=whereabouts(places_on(sorted(own, key=lambda each: each.day))))
        for key, own in enrolments.items()
    }
    for community, person, name, role in journal.names():
        badges[community, person] = badges.get((community, person), Badge())._replace(name=name, role=role)
    return Roster.of_enrolled(badges)
