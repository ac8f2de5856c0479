import pytest
from lxml import html

import pp_derplan as dp
from pp_derplan.report import pictures


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Writes a report without its pictures, which take most of the time, and returns the text of each section."""
    monkeypatch.setattr(pictures, "images", lambda *_: [])

    def write(*args, **keywords):
        dp.write_report(tmp_path / "report.html", *args, **keywords)
        page = html.fromstring((tmp_path / "report.html").read_text(encoding="utf-8"))
        return {part.get("id"): " ".join(part.text_content().split()) for part in page.iter("section")}

    return write
