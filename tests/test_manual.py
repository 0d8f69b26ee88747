import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def links_of(page):
    return [(page.parent / target).resolve() for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())]


def test_the_reference_is_what_the_procedures_declare():
    made = subprocess.run([sys.executable, ROOT / "scripts" / "write-reference"], capture_output=True, text=True)
    assert (ROOT / "docs" / "standards" / "reference.md").read_text() == made.stdout, "run scripts/write-reference"


def test_every_link_leads_somewhere_and_every_page_is_linked():
    linked = {target for page in PAGES for target in links_of(page)}
    assert [target for target in linked if not target.exists()] == []
    assert [page for page in PAGES[1:] if page.resolve() not in linked] == []
