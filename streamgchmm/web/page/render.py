"""Fills in the templates.

Users' text is escaped by them, and the content security policy lets a page use its own style and
script and nothing else.
"""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from streamgchmm.model.disease_names import disease_title
from streamgchmm.web.page import charts, morning, wording
from streamgchmm.web.results.person import week


def _asset(name: str) -> Markup:
    return Markup(files(__package__).joinpath("templates", name).read_text(encoding="utf-8"))


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _policy(script: str, own_server: str) -> str:
    return (
        f"default-src 'none'; base-uri 'none'; img-src data:; style-src {_hash(_STYLE)}; "
        f"script-src {_hash(script)}; connect-src {own_server}; form-action {own_server}"
    )


_STYLES = ("screen.css", "record.css", "print.css", "review.css")
_LIVE_SCRIPTS = ("page.js", "live.js", "record.js")
_REPORT_SCRIPTS = ("page.js", "report.js")
_STYLE, _LIVE_SCRIPT, _REPORT_SCRIPT = (
    Markup().join(map(_asset, names)) for names in (_STYLES, _LIVE_SCRIPTS, _REPORT_SCRIPTS)
)
LIVE_POLICY = _policy(_LIVE_SCRIPT, "'self'") + "; frame-ancestors 'none'"

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    name: getattr(wording, name)
    for name in ("percent", "amount", "counted", "day", "spaced", "ratio", "capitalised", "joined")
}
_TEMPLATES.filters["disease_title"] = disease_title
_TEMPLATES.globals |= {
    "charts": charts,
    "morning": morning,
    "week": week,
    "style": _STYLE,
    "live_script": _LIVE_SCRIPT,
    "report_script": _REPORT_SCRIPT,
    "report_policy": _policy(_REPORT_SCRIPT, "'none'"),
}


def render(template: str, **context: Any) -> str:
    return _TEMPLATES.get_template(template).render(context)
