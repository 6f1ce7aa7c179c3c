import json
import re
import shlex
from pathlib import Path

from tests.support.cli import cli

PAGE = Path(__file__).parents[2] / "docs" / "walkthrough.md"


def test_the_walkthroughs_commands_lead_to_a_list_of_the_infectious(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*arguments)
            continue
        ran = cli(*arguments)
        assert (program, ran.status, "warning" in ran.err) == ("streamgchmm", 0, False), ran.err
        printed[arguments[0]] = ran.out
    plan = json.loads(Path("results/live.jsonl").read_text().splitlines()[-1])
    listed = [entry["person"] for name in ("isolate", "test", "separate") for entry in plan[name]]
    page, truth = Path("results/report.html").read_text(), Path("truth.csv").read_text()
    assert all(person in printed["plan"] and person in page for person in listed)
    assert any(f",{person},{plan['day']},1" in truth for person in listed)
