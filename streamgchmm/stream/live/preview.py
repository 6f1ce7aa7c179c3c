"""The model's part of a small community's live plan: the real close, run on a copy."""

import logging
import pickle
from contextvars import ContextVar

from streamgchmm.inference.missing import contacts as missing_contacts
from streamgchmm.stream.community import Closed, Community
from streamgchmm.stream.diseases import Diseases
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.intake.unclosed import Unclosed, closes

# What a close logs is not true of the community until the day really closes.
_previewing = ContextVar("previewing", default=False)
for _speaker in (Community, Diseases, missing_contacts.estimate):
    logging.getLogger(_speaker.__module__).addFilter(lambda _: not _previewing.get())

Close = tuple[int, list[Inbox]]


class Preview:
    """Good until the community next changes.

    Most events are for the newest open day. So the copy is kept as it stood before that day, and earlier
    open days are closed again only when their own events change.
    """

    def __init__(self, community: Community) -> None:
        self._community = community
        self._kept: tuple[object, bytes] | None = None  # what the copy has taken in, and the copy

    def is_quick(self, unclosed: Unclosed) -> bool:
        """Whether `run` would cost one close, and no refit."""
        *earlier, _ = self._closes(unclosed)
        if earlier or unclosed.erased:
            return self._kept is not None and self._kept[0] == _describe(earlier, unclosed)
        return self._community.refit is None or self._community.refit.done

    def run(self, unclosed: Unclosed) -> tuple[Community, Closed]:
        """The copy with every open day closed, and what its last close gave.

        There must be something for the model to take in. This waits for a refit that has not finished.
        """
        *earlier, (day, inboxes) = self._closes(unclosed)
        token = _previewing.set(True)
        try:
            copy: Community = pickle.loads(self._before_last_day(earlier, unclosed))
            copy.window.complete_through = unclosed.complete_through
            return copy, copy.close(day, inboxes, for_day=min(day + 1, unclosed.today))
        finally:
            _previewing.reset(token)

    def _closes(self, unclosed: Unclosed) -> list[Close]:
        community = self._community
        return list(closes(community.closed, unclosed.observed(), community.options.window))

    def _before_last_day(self, earlier: list[Close], unclosed: Unclosed) -> bytes:
        if not earlier and not unclosed.erased:
            return _pickled(self._community)
        if self._kept is None or self._kept[0] != _describe(earlier, unclosed):
            copy: Community = pickle.loads(_pickled(self._community))
            copy.window.complete_through = unclosed.complete_through
            for name in unclosed.erased:
                copy.erase(name)
            for day, inboxes in earlier:
                copy.close(day, inboxes)
            self._kept = _describe(earlier, unclosed), _pickled(copy)
        return self._kept[1]


def _pickled(community: Community) -> bytes:
    """The refit is finished first, or every copy would run it again."""
    if community.refit is not None:
        community.refit.result()
    return pickle.dumps(community, pickle.HIGHEST_PROTOCOL)


def _describe(earlier: list[Close], unclosed: Unclosed) -> object:
    """A value that changes whenever the copy would come out differently before its last day."""
    days = [(day, [inbox.version for inbox in inboxes]) for day, inboxes in earlier]
    return days, unclosed.erased, unclosed.complete_through
