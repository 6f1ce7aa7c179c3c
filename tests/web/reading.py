"""A page's words, without a browser."""

import base64
import html
import re

from tests.support.cli import cli


def report_of(folder, *flags):
    """The report, less its footer and scripts."""
    result = cli("report", folder, *flags)
    assert (result.status, result.out) == (0, f"{folder / 'report.html'}\n"), result.err
    return (folder / "report.html").read_text(encoding="utf-8").partition("<main>")[2].partition("</main>")[0]


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def section(page, name):
    return re.search(f'<section class="card {name}[" ].*?</section>', page, re.S)[0]


def items(markup):
    return [words(item) for item in re.findall(r"<li\b.*?</li>", markup, re.S)]


def spreadsheet(page):
    content = base64.b64decode(re.search('href="data:text/csv;base64,(.*?)"', page)[1].replace("&#43;", "+"))
    return content.decode("utf-8-sig")
