"""Wrote version-1.xz. That file stands for what a release stored, so it is never written again.

python -m tests.transport.journal.released.make
"""

import lzma
import tempfile
from pathlib import Path

from tests.web.server import TOKEN
from tests.web.sites import ROSTER, Site, ago, rows


def main():
    with tempfile.TemporaryDirectory() as root:
        folder, tokens = Path(root, "oaks"), Path(root, "tokens")
        tokens.write_text(f'{TOKEN} name="Ward sister" write=yes')
        with Site(folder, "--token-file", tokens, "--disease", "influenza") as site:
            sheet = "Date,ID,Hot\n" + "".join(f"{ago(n)},R{n},yes\n" for n in (4, 3, 2, 1))
            site.upload({"roster.csv": ROSTER, "sheet.csv": sheet}, fields=[("role:1:Hot", "fever")])
            site.post({"type": "close", "day": ago(1)})
            site.record("swab", "R1")
            site.undo(site.record("result", "R1", result="positive"))
            site.record("move", "R2", room="B9")
            site.post({"type": "test", "person": "R3", "positive": True}, Idempotency_Key="lab-1")
            site.post({"type": "forget", "person": "R4"})
            site.until(lambda: not rows(folder, "SELECT 1 FROM events WHERE type = 'forget'"))
            site.live()
        Path(__file__).with_name("version-1.xz").write_bytes(
            lzma.compress((folder / "journal.sqlite").read_bytes())
        )


if __name__ == "__main__":
    main()
