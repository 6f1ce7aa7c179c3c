from streamgchmm.web.results import paging
from streamgchmm.web.results.finished import read_folder
from streamgchmm.web.results.paging import Pager
from tests.web.records import close, risk, write


def hall(folder):
    return read_folder(write(folder, **close(0, {"a": 0.4, "b": 0.3, "c": 0.2, "d": 0.1})), None)["hall"]


def seen(records):
    return [(record.person, record.risk) for record in records]


def test_everyone_comes_once_though_risks_rise_and_fall_between_pages(tmp_path):
    community, pager = hall(tmp_path), Pager()
    first, after = pager.page(community, 2, None)
    community.add_risk(risk("d", 1, 0.99, final=False), older=False)
    community.add_risk(risk("a", 1, 0.01, final=False), older=False)
    second, end = pager.page(community, 2, after)
    assert (seen(first + second), end) == ([("a", 0.4), ("b", 0.3), ("c", 0.2), ("d", 0.99)], None)


def test_an_order_that_was_dropped_starts_again_from_the_top(tmp_path, monkeypatch):
    monkeypatch.setattr(paging, "_MOST_IDS", 7)
    community, pager = hall(tmp_path), Pager()
    _, dropped = pager.page(community, 2, None)
    _, kept = pager.page(community, 2, None)
    assert seen(pager.page(community, 2, kept)[0]) == [("c", 0.2), ("d", 0.1)]
    assert seen(pager.page(community, 2, dropped)[0]) == [("a", 0.4), ("b", 0.3)]


def test_an_address_that_an_earlier_release_gave_still_works(tmp_path):
    assert seen(Pager().page(hall(tmp_path), 9, "0.3:b")[0]) == [("c", 0.2), ("d", 0.1)]
