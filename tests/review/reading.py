"""Runs `streamgchmm review`, and reads its files back with none of our own code."""

import csv
import html
import io
import json
import re
from typing import NamedTuple

from tests.support import ward
from tests.support.cli import cli
from tests.support.engine import event
from tests.web.reading import words


class Written(NamedTuple):
    page: str  # the markup of its main part
    rows: list[dict]
    cases: list[dict]
    err: str

    @property
    def text(self):
        return words(self.page)

    def row(self, person):
        (row,) = [row for row in self.rows if row["ID"] == person]
        return row

    def case(self, person):
        (case,) = [case for case in self.cases if case["person"] == person]
        return case

    def rates(self):
        """For each table, by role and wing: the confirmed, the suspected, and out of how many."""
        tables = []
        for table in re.findall(r'<table class="numbers">(.*?)</table>', self.page, re.S):
            tables.append({})
            for level, row in re.findall(r'<tr class="(whole|part)">(.*?)</tr>', table, re.S):
                label, *counts, _ = map(words, re.findall(r"<t[hd]>(.*?)</t[hd]>", row))
                role = label if level == "whole" else role  # noqa: F821
                tables[-1][role, None if level == "whole" else label] = tuple(map(int, counts))
        return tables

    def curves(self):
        """By role and day, as a screen reader is told them: the confirmed and the suspected."""
        return {
            (role, day): (int(confirmed), int(suspected))
            for role, told in re.findall(r'class="onsets" role="img" aria-label="(\w+): (.*?)"', self.page)
            for day, confirmed, suspected in re.findall(
                r"(\d+ \w+), (\d+) confirmed and (\d+) suspected", words(html.unescape(told))
            )
        }


def reviewed(out, *arguments):
    ran = cli("review", *arguments, "--out", out)
    assert (ran.status, ran.out) == (0, f"{out / 'review.html'}\n"), ran.err
    page = (out / "review.html").read_text(encoding="utf-8").partition("<main")[2].partition(">")[2]
    rows = list(csv.DictReader(io.StringIO((out / "line-list.csv").read_text(encoding="utf-8-sig"))))
    cases = [json.loads(line) for line in (out / "cases.jsonl").read_text(encoding="utf-8").splitlines()]
    return Written(page.partition("</main>")[0], rows, cases, ran.err)


def ward_events(events, days):
    """The small home of `tests.support.ward`, whose day 0 is 6 January 2025, with these events."""
    return [*ward.roster(), *ward.ill("p29", [0], ["cough"]), *events, event("close", days - 1)]


def of_ward(folder, events, *flags, days=20):
    path = folder / "events.jsonl"
    path.write_text("".join(json.dumps(each) + "\n" for each in ward_events(events, days)))
    return reviewed(folder / "out", path, "--disease", "influenza", "--unlisted", "well", *flags)


def case(who, onset, disease="influenza", days=3):
    """Ill from that day, and positive on the next."""
    return ward.ill(who, range(onset, onset + days)) + ward.swab(who, onset + 1, disease=disease)
