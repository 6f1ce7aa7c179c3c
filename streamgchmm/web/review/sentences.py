"""How a disease spread, in a few sentences."""

from streamgchmm.model.disease import GENERIC
from streamgchmm.model.disease_names import disease_title
from streamgchmm.review.preparing import ELSEWHERE
from streamgchmm.review.reconstruction import Reconstruction
from streamgchmm.review.spread import CONTACTS, Range, Share, Week
from streamgchmm.web.page.wording import counted, day, joined, percent, spaced

_ON = ("wing", "ward", "unit", "floor", "corridor")  # one is on these, and in any other place
_FEWEST_TO_SHARE_OUT = 3  # infections passed on; shares of fewer say little


def illness(disease: str) -> str:
    return "the infection" if disease == GENERIC else disease_title(disease)


def summing_up(found: Reconstruction) -> list[str]:
    spread = found.spread
    sentences = [
        f"There were {_about(spread.infections, 'infection')} between {day(found.first)} and "
        f"{day(found.last)}."
    ]
    if spread.unrecorded.median:
        sentences[0] += f" Of these, {_about(spread.unrecorded)} went unrecorded as cases."
    brought = f"It was brought in from outside {_about(spread.introductions, 'time')}."
    if not spread.introductions.high:
        brought = "It was probably already spreading here before these dates."
    elif not spread.passed_on.median:
        brought += " Most likely nobody passed it on here."
    elif spread.introductions.median > 1:
        brought += f" Of these, {_about(spread.spreading_introductions)} led to more cases."
    sentences.append(brought)
    if spread.passed_on.median >= _FEWEST_TO_SHARE_OUT:
        routes = [
            f"{_share(share)} {_route(kind)}" for kind, share in spread.routes.items() if share.mean >= 0.005
        ]
        sentences.append(f"Of the infections passed on here, people caught about {joined(routes)}.")
        if spread.from_staff is not None:
            sentences[-1] += f" About {_share(spread.from_staff)} came from staff."
        if len(spread.weeks) > 1:
            sentences.append(_over_time(spread.weeks))
    return sentences


def _over_time(weeks: list[Week]) -> str:
    peak, telling = (
        max(weeks, key=lambda week: week.caught.median),
        [w for w in weeks if w.onward is not None],
    )
    text = f"The most people caught it in the week from {day(peak.first)}: {_about(peak.caught)}."
    if len(telling) < 2:
        return text
    early, late = telling[0], telling[-1]
    return (
        f"{text} Those who caught it in the week from {day(early.first)} infected about {early.onward:.1f} "
        f"others each, and those in the week from {day(late.first)} about {late.onward:.1f}. Spread also "
        "changes by chance, and slows as fewer people are left to catch it, so this does not show what any "
        "measure did."
    )


def _about(count: Range, thing: str = "") -> str:
    middle = counted(count.median, thing) if thing else f"{count.median:,.0f}"
    middle = {"1 time": "once", "2 times": "twice"}.get(middle, middle)
    return (
        f"probably {middle}"
        if count.low == count.high
        else f"about {middle} ({count.low:,.0f} to {count.high:,.0f})"
    )


def _share(share: Share) -> str:
    return f"{percent(share.mean)} ({share.low:.0%} to {share.high:.0%})"


def _route(kind: str) -> str:
    if kind == CONTACTS:
        return "from recorded contacts"
    if kind == ELSEWHERE:
        return "in no recorded place"
    several = f"{kind}es" if kind.endswith("s") else f"{kind[:-1]}ies" if kind.endswith("ly") else f"{kind}s"
    return f"{'on' if kind in _ON else 'in'} {spaced(several)}"
