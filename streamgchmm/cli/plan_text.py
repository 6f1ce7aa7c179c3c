"""The lists as `plan` and `demo` print them."""

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from streamgchmm.cli.terminal import cell
from streamgchmm.service.printable import printable
from streamgchmm.web.page import morning
from streamgchmm.web.page.morning import Line, Task
from streamgchmm.web.page.roster import Badge
from streamgchmm.web.page.views import CommunityView
from streamgchmm.web.page.wording import counted, day

_STYLES = {"alarm": "bold red", "watch": "bold yellow", "calm": "bold green", "unknown": "bold"}
_MOST_PLACES = 4  # of a kind
_MOST_REJECTED = 5


def show(console: Console, views: list[CommunityView]) -> None:
    for view in views:
        console.print(cell(f"{view.name}: morning list for {day(view.day, year=True)}"), style="bold")
        _show_state(console, view)
        if view.changes:
            console.print("\nChanged since this morning", style="bold")
            for group in view.change_groups:
                for change in group:
                    console.print(
                        Padding.indent(_who(change.person, view.badge(change.person), change.what), 2)
                    )
                console.print(Padding.indent(cell(group[0].why), 4))
        for task in view.tasks:
            _show_task(console, view, task)
        for verdict in view.verdicts:
            if verdict.actions:
                console.print(
                    "", cell(f"{verdict.headline}: what the guidance says to do"), sep="\n", style="bold"
                )
                console.print(*(Padding.indent(cell(f"- {action}"), 2) for action in verdict.actions))
        console.print()
        _show_outlook(console, view)
        console.print(cell(view.basis), end="\n\n")
    for advice in dict.fromkeys(morning.advice(view.plan) for view in views if view.plan):
        console.print(cell(advice))


def _show_state(console: Console, view: CommunityView) -> None:
    for warning in filter(None, [view.overdue, *view.stopped]):
        console.print(cell(f"! {warning}"), style="bold yellow")
    for verdict in view.verdicts:
        if verdict.headline:
            console.print(cell(verdict.headline), style=_STYLES[verdict.level])
        for detail in verdict.details:
            console.print(cell(detail))
    for warning in view.warnings:
        console.print(cell(f"! {warning}"), style="yellow")
    if view.rejected_count:
        entries = counted(view.rejected_count, "entry", "entries")
        console.print(
            f"! {entries} could not be used, so the lists may be missing something.", style="yellow"
        )
        for sentence in view.rejected[:_MOST_REJECTED]:
            console.print(Padding.indent(cell(sentence), 2))


def _show_task(console: Console, view: CommunityView, task: Task) -> None:
    meaning = f" ({task.total:,}): {task.meaning.lower()}" if task.total else ": nobody"
    console.print(Text.assemble("\n", (task.title, "bold"), meaning))
    for line in task.lines:
        why = line.see or " ".join(filter(None, [line.why, line.rule and f"Rule: {line.rule.rstrip('.')}."]))
        who = _who(line.person, view.badge(line.person), _notes(line))
        console.print(Padding.indent(who, 2), Padding.indent(cell(why), 4))
    if task.left_off:
        console.print(f"  {task.left_off:,} more did not fit in the plan.")


def _show_outlook(console: Console, view: CommunityView) -> None:
    for kind, places in morning.places_by_kind(view.plan) if view.plan else ():
        if worst := [place for place in places if place.expected_infectious >= 0.5][:_MOST_PLACES]:
            counts = ", ".join(f"{p.name} ({p.expected_infectious:.0f} of {p.people:,})" for p in worst)
            console.print(cell(f"Likely infectious, by {kind}: {counts}."))
    if view.forecasting:
        console.print(cell(morning.outlook(view.forecasting)))


def _notes(line: Line) -> str:
    return ", ".join(filter(None, ["new" * line.new, line.disease, line.chance, line.when]))


def _who(person: str, badge: Badge, notes: str) -> Text:
    about = ", ".join(filter(None, [badge.name and person, badge.where, badge.role]))
    rest = (f" ({about})" if about else "") + (f": {notes}" if notes else "")
    return Text.assemble((printable(badge.name or person), "bold"), printable(rest))
