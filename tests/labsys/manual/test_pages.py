import html
import re
import tomllib
from pathlib import Path

import pytest

from labsys.manual.contents import contents
from labsys.manual.help_links import TARGETS, help_address
from labsys.manual.pages import all_pages, picture_files, render
from tests.labsys.test_access import pages as routes
from tests.support import factories

ROOT = Path(__file__).parents[3]


@pytest.fixture
def reader(client, db):
    client.force_login(factories.user("viewer"))
    return client


def addresses():
    pages = all_pages().values()
    anchors = {f"{page.url}#{heading.anchor}" for page in pages for heading in page.headings}
    return anchors | {page.url for page in pages} | {f"/manual/images/{name}" for name in picture_files()}


def test_every_link_and_picture_in_the_manual_leads_somewhere():
    links = {
        (page.name, page.url + link if link.startswith("#") else link)
        for page in all_pages().values()
        for link in map(html.unescape, re.findall(r'<(?:a href|img src)="(?!https?:)([^"]*)"', page.html))
    }
    known = addresses()
    assert len(links) > 50 and sorted(link for link in links if link[1] not in known) == []


def test_every_page_has_help_that_exists():
    names = {name for name, _ in routes() if not name.startswith("manual:")}
    known = addresses()
    assert sorted(name for name in names if help_address(name) not in known) == []
    assert set(TARGETS) - names - {name.partition(":")[0] for name in names} == set()
    assert [route for route in TARGETS if help_address(route) not in known] == []


def test_a_page_links_to_the_manual_and_to_its_own_part_of_it(reader):
    text = reader.get("/instruments/").text
    assert '<a href="/manual/">Manual</a>' in text
    assert re.search(r'<a [^>]*href="/manual/rigs/#accuracy-and-calibration"[^>]*>Help</a>', text)
    assert ">Help</a>" not in reader.get("/manual/").text


def test_every_file_is_in_the_contents_and_is_served(reader):
    listing = reader.get("/manual/").text
    for path in (ROOT / "docs").rglob("*.md"):
        address = f"/manual/{path.relative_to(ROOT / 'docs').with_suffix('')}/"
        assert f'href="{address}"' in listing
        assert path.read_text().partition("\n")[0].removeprefix("# ") in html.unescape(reader.get(address).text)
    picture = reader.get("/manual/images/board.png")
    assert picture["Content-Type"] == "image/png" and picture.content == (ROOT / "docs/images/board.png").read_bytes()


def test_a_page_that_no_group_names_is_listed_last():
    api, new = render("api", "# API"), render("new", "No title.")
    assert contents({"new": new, "api": api}) == [("For programmers", [api]), ("More", [new])]
    assert (new.title, new.html) == ("new", "<p>No title.</p>\n")


@pytest.mark.parametrize(
    "address",
    ["nothing/", "../secret/", "%2e%2e/secret/", "images/../../secret.png", "images/../page.md", "images/{outside}"],
)
def test_nothing_but_the_manuals_pages_and_pictures_is_served(reader, settings, tmp_path, address):
    settings.LABSYS_MANUAL = tmp_path / "docs"
    (tmp_path / "docs/images").mkdir(parents=True)
    for name in ("secret.md", "secret.png", "docs/page.md"):
        (tmp_path / name).write_text("# Text")
    assert reader.get("/manual/page/").status_code == 200
    assert reader.get("/manual/" + address.format(outside=tmp_path / "secret.png"), follow=True).status_code == 404


def test_links_and_anchors_are_those_that_a_git_host_would_give():
    text = (
        "# T\n## The lab's `dQ/dV`\n## Twice\n## Twice\n[a](../rigs.md#sharing) [b](README.md) ![c](../images/run.png)"
    )
    page = render("standards/x", text)
    assert re.findall(r'id="(.*?)"', page.html) == ["the-labs-dqdv", "twice", "twice-1"]
    links = re.findall(r'(?:href|src)="(.*?)"', page.html)
    assert links == ["/manual/rigs/#sharing", "/manual/standards/README/", "/manual/images/run.png"]


def test_html_in_a_page_stays_text():
    page = render("x", "# T\n<script>alert(1)</script>\n\n[a](javascript:alert(1))\n\n| | B |\n|---|---|\n| 1 | 2 |")
    assert "&lt;script&gt;" in page.html and "<script" not in page.html and "href" not in page.html
    assert "<td></td>\n<th>B</th>" in page.html


def test_the_wheel_and_the_image_get_the_manual():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert wheel["force-include"]["docs"] == "labsys/docs"
    for folder in wheel["force-include"]:
        assert f"COPY {folder} /src/{folder}\n" in (ROOT / "Dockerfile").read_text()
        assert f"!{folder}\n" in (ROOT / ".dockerignore").read_text()
