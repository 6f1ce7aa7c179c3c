"""What the recording templates ask."""

import re
from datetime import date, timedelta
from itertools import count

from starlette.requests import Request

from streamgchmm.model.disease import PRESETS, followed_diseases
from streamgchmm.model.disease_names import disease_title, usual_disease
from streamgchmm.model.spellings import usual_test
from streamgchmm.stream.wire.chart import Chart, ChartedTest
from streamgchmm.stream.wire.events import Id
from streamgchmm.transport.journal.undoing import places_on
from streamgchmm.web.page.views import CommunityView
from streamgchmm.web.recording import forms, limits, log
from streamgchmm.web.recording.recorder import Recorder

# Beside someone on each list, the forms that are most likely to be needed next.
_BESIDE = {
    "isolate": ("symptoms", "clear"),
    "separate": ("symptoms", "isolate"),
    "test": ("swab", "result"),
    "untested": ("swab", "result"),
    "awaited": ("result",),
    "release": ("symptoms",),
}


class RecordingView:
    forms, symptoms, kinds_of_test = forms.FORMS, forms.SYMPTOMS, forms.KINDS_OF_TEST
    most_upload_bytes = limits.UPLOAD_BYTES

    def __init__(self, recorder: Recorder, request: Request) -> None:
        self.recorder, self.grant, self._state = recorder, request.auth, request.app.state

    @property
    def may_write(self) -> bool:
        return bool(self.grant.write and self.recorder.offers_forms)

    @property
    def version(self) -> object:
        return self.recorder.changes, self.recorder.trouble, self.may_write

    @property
    def must_enrol(self) -> bool:
        """Whether this is a site that has nothing yet for the token's holder."""
        is_site = self.may_write and self.recorder.keeps_everything
        return is_site and not any(map(self.grant.allows, self.recorder.journal.calendars()))

    def name(self, community: str, person: str) -> str:
        view = self._view(community)
        return (view and view.badge(person).name) or person

    def beside(self, action: str, community: str, person: str) -> tuple[str, ...]:
        if action == "absent" and self._is_away(community, person):
            return ("back",)
        return _BESIDE.get(action, ())

    def for_person(self, community: str, person: str) -> list[str]:
        """A result may still come for someone who has left."""
        if self._chart(community, person).left:
            return ["result", "admit"]
        away = "back" if self._is_away(community, person) else "away"
        return ["symptoms", "swab", "result", "isolate", "clear", "move", away, "leave"]

    def logged(self, community: str, person: str) -> list[log.Logged]:
        return log.log_of(self.recorder, community, person)

    def log_note(self, lines: int) -> str:
        if not self.recorder.keeps_everything:
            return (
                "These are the entries of the last week that were made on this page since its server started."
            )
        return "Older entries are not shown." if lines >= log.MOST_LINES else ""

    def days(self, community: str) -> tuple[date, date]:
        """The first and the last that can be recorded."""
        today, window = self.recorder.today(community), self.recorder.options(community).window
        return self.recorder.floor(community) or today - timedelta(window), today

    def awaited(self, community: str, person: str) -> ChartedTest | None:
        """Their oldest swab with no result, whose day a result must have in order to settle it."""
        floor, tests = self.days(community)[0], self._chart(community, person).tests
        return next((t for t in tests if t.positive is None and not t.withdrawn and t.day >= floor), None)

    def usual_kind(self, swab: ChartedTest | None) -> str:
        return (swab and usual_test(swab.kind)) or "pcr"

    def diseases(self, community: str) -> dict[str, str]:
        """Titles by name: those that are followed, and then the other presets."""
        followed = [each.name for each in followed_diseases(self.recorder.options(community).disease)]
        return {name: disease_title(name) for name in map(usual_disease, [*followed, *PRESETS])}

    def places(self, community: str, person: str) -> dict[str, Id]:
        return places_on(self.recorder.journal.about(community, person, "person"))

    def known_places(self, community: str, kind: str) -> list[str]:
        """So that a room is spelled as it was before."""
        names = {name for key, name in self.recorder.journal.places().items() if key[:2] == (community, kind)}
        if (view := self._view(community)) and view.plan:
            names |= {place.name for place in view.plan.places if place.kind == kind}
        return sorted(names, key=lambda name: re.sub("[0-9]+", lambda digits: digits[0].zfill(9), name))

    def unused_id(self, community: str) -> str:
        """None on Kafka, where ids come from another system."""
        journal = self.recorder.journal
        if not self.recorder.keeps_everything:
            return ""
        named = journal.database.rows("SELECT DISTINCT person FROM events WHERE community = ?", community)
        used = {person for (person,) in named}
        ids = (f"NEW{number}" for number in count(1))
        return next(one for one in ids if one not in used and not journal.erasure.bars(community, one))

    def has_lists_from(self, community: str, since: float) -> bool:
        live = (view := self._view(community)) and view.community.live
        return bool(live and live.as_of.timestamp() >= since)

    def standing(self, community: str, person: str) -> str:
        view = self._view(community)
        if not (view and person):
            return ""
        titles = [task.title for task, _ in view.listed(person)]
        return f"Now on: {', '.join(titles)}." if titles else "Now on no list."

    def _view(self, name: str) -> CommunityView | None:
        board = self._state.follower.board
        community = board and board.get(name)
        return community and CommunityView(board, community, self._state.roster.content)

    def _chart(self, community: str, person: str) -> Chart:
        view = self._view(community)
        return (view and view.chart(person)) or Chart(community, person)

    def _is_away(self, community: str, person: str) -> bool:
        """The latest absence that has begun overrides those before it."""
        today = self.recorder.today(community)
        begun = [each for each in self._chart(community, person).absences if each.day <= today]
        return bool(begun) and today <= (begun[-1].until or today)
