import json
import os
import re
import shutil
import subprocess

import pytest
from lxml import html

import pp_derplan as dp
from tests.plotting.small_plans import shedding_plan

NAME = "<script>document.title='ran'</script><img src=x> {{ 7*7 }} $\\nonsense{$ & " + "long" * 40
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
#: The report allows no script, so a page beside it frames it and measures what the browser made of it.
PROBE = """<iframe src="report.html" style="width: 700px; height: 900px"></iframe><pre id="seen"></pre>
<script>
window.onload = () => {
  const page = frames[0].document;
  document.getElementById("seen").textContent = JSON.stringify({
    title: page.title,
    text: page.body.innerText,
    scripts: page.scripts.length,
    images: [...page.images].map(image => [image.src.slice(0, 5), image.naturalWidth > 0]),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    alertBottom: page.getElementById("alerts").getBoundingClientRect().bottom,
    alertFrame: frames[0].getComputedStyle(page.getElementById("alerts")).borderTopWidth,
  });
};
</script>"""


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("There is no chromium on PATH.")
    # Chromium does not start as root with its sandbox on.
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []

    def run(*arguments):
        command = [program, *FLAGS, *as_root, f"--user-data-dir={tmp_path_factory.mktemp('profile')}", *arguments]
        return subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=120).stdout

    return run


@pytest.fixture(scope="module")
def report(chromium, tmp_path_factory):
    net, plan = shedding_plan()
    net.name = net.bus["name"] = net.load["name"] = NAME
    path = tmp_path_factory.mktemp("report") / "report.html"
    dp.write_report(path, net, plan)
    return path


def test_the_page_shows_its_pictures_its_warning_and_names_as_text(chromium, report):
    probe = report.with_name("probe.html")
    probe.write_text(PROBE)
    dom = html.fromstring(chromium("--allow-file-access-from-files", "--dump-dom", probe.as_uri()))
    seen = json.loads(dom.get_element_by_id("seen").text)
    assert seen["title"] == f"PV and storage plan for {NAME}"
    assert f"load 0 ({NAME}) at bus 13 ({NAME})" in seen["text"]
    assert seen["scripts"] == 0
    assert seen["images"] == [["data:", True]] * 5
    assert seen["overflow"] == 0
    assert seen["alertBottom"] < 900
    assert seen["alertFrame"] == "4px"


def test_on_a_phone_no_short_table_hides_a_column(chromium, report):
    hidden = """[...page.querySelectorAll(".table")].filter(each => each.querySelectorAll("tbody tr").length <= 8)
        .map(each => each.scrollWidth - each.clientWidth)"""
    probe = report.with_name("phone.html")
    probe.write_text(PROBE.replace("700px", "390px").replace("title: page.title,", f"hidden: {hidden},"))
    dom = html.fromstring(chromium("--allow-file-access-from-files", "--dump-dom", probe.as_uri()))
    seen = json.loads(dom.get_element_by_id("seen").text)
    assert set(seen["hidden"]) == {0} and seen["overflow"] == 0


def test_the_page_prints_on_a_few_sheets(chromium, report):
    printed = report.with_suffix(".pdf")
    chromium(f"--print-to-pdf={printed}", report.as_uri())
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", printed.read_bytes())) <= 9
