"""Finds the manual's Markdown files and pictures, and renders the files as HTML."""

import posixpath
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from django.conf import settings
from django.urls import reverse
from markdown_it import MarkdownIt
from markdown_it.token import Token

PICTURE_TYPES = {".png": "image/png", ".jpg": "image/jpeg", ".webp": "image/webp"}

_markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
# A wide table scrolls inside the page, also from the keyboard.
_markdown.add_render_rule("table_open", lambda *_: '<div class="scroll" tabindex="0"><table>\n')
_markdown.add_render_rule("table_close", lambda *_: "</table></div>\n")


@dataclass(frozen=True)
class Heading:
    level: int
    text: str
    anchor: str


@dataclass(frozen=True)
class Page:
    name: str  # its path below docs/, without ".md"
    headings: tuple[Heading, ...]  # the first is the title
    html: str  # all but the title

    @property
    def title(self) -> str:
        return self.headings[0].text

    @property
    def sections(self) -> list[Heading]:
        return [heading for heading in self.headings if heading.level in (2, 3)]

    @property
    def url(self) -> str:
        return address(self.name)


def address(name: str, anchor: str = "") -> str:
    return reverse("manual:page", args=[name]) + (f"#{anchor}" if anchor else "")


def page_files() -> dict[str, Path]:
    return {
        name.removesuffix(".md"): path for name, path in _files(settings.LABSYS_MANUAL).items() if path.suffix == ".md"
    }


def picture_files() -> dict[str, Path]:
    files = _files(settings.LABSYS_MANUAL / "images")
    return {name: path for name, path in files.items() if path.suffix in PICTURE_TYPES}


def _files(folder: Path) -> dict[str, Path]:
    """List a folder's files by name. A request can only choose among these; it never becomes part of a path."""
    return {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}


def all_pages() -> dict[str, Page]:
    return {name: render(name, path.read_text(encoding="utf-8")) for name, path in page_files().items()}


@lru_cache(maxsize=128)
def render(name: str, text: str) -> Page:
    """Render a page, with anchors on its headings and with links that lead to the served pages and pictures."""
    tokens = _markdown.parse(text)
    headings = []
    seen: Counter[str] = Counter()
    for token, following in zip(tokens, tokens[1:], strict=False):
        if token.type == "heading_open":
            title = _plain_text(following)
            slug = re.sub(r"[^\w -]", "", title.lower()).replace(
                " ", "-"
            )  # as the git hosts do, so links work there too
            anchor = f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1
            token.attrSet("id", anchor)
            headings.append(Heading(int(token.tag[1]), title, anchor))
        elif token.type == "th_open" and not following.content:
            token.tag = "td"  # a screen reader cannot announce an empty column heading
        elif following.type == "th_close" and not token.content:
            following.tag = "td"
        for child in token.children or ():
            if attribute := {"link_open": "href", "image": "src"}.get(child.type):
                child.attrSet(attribute, _served_address(name, str(child.attrs[attribute])))
    if headings and headings[0].level == 1 and tokens[0].type == "heading_open":
        del tokens[:3]
    else:
        headings.insert(0, Heading(1, name, ""))
    environment: dict[str, Any] = {}
    return Page(name, tuple(headings), _markdown.renderer.render(tokens, _markdown.options, environment))


def _plain_text(inline: Token) -> str:
    return "".join(child.content for child in inline.children or () if child.type in ("text", "code_inline"))


def _served_address(page_name: str, link: str) -> str:
    parts = urlsplit(link)
    if parts.scheme or parts.netloc or not parts.path or parts.path.startswith("/"):
        return link
    target = posixpath.normpath(posixpath.join(posixpath.dirname(page_name), unquote(parts.path)))
    if target.endswith(".md"):
        return address(target.removesuffix(".md"), parts.fragment)
    if target.startswith("images/"):
        return reverse("manual:picture", args=[target.removeprefix("images/")])
    return link
