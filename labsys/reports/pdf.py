"""A report's content as PDF/A-2b. The content reaches Typst as JSON, so no text in it is ever markup."""

import base64
import json
import re
import tempfile
import time
import unicodedata
from collections.abc import Iterator, Mapping
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from django.conf import settings

from labsys.reports.plots import figure_svg
from procedures.errors import InputError

_TEMPLATE = Path(__file__).with_name("report.typ")
_TEXT_FONTS = ("Liberation Sans", "Arial", "DejaVu Sans")
_FONT_TRIAL = b"#text(font: json(bytes(sys.inputs.fonts)), fallback: false, sys.inputs.text)"
_ALWAYS_PRINTS = re.compile(r"[ -~\u00a0-\u017f–—‘’“”…−≤≥Ωηλρπ]+")  # the bundled font has these, so they need no trial
_INVISIBLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufeff\ufffe\uffff]")


def figures_in(content: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [block for section in content["sections"] for block in section["blocks"] if block["type"] == "figure"]


def render_pdf(content: Mapping[str, Any], reference: str) -> bytes:
    """Typeset a report's content. Raises `InputError` if a character is in no font."""
    import segno
    import typst

    content = _printable({**content, "reference": reference})
    with tempfile.TemporaryDirectory(prefix="labsys-report-") as name:
        folder = Path(name)
        for number, figure in enumerate(figures_in(content), 1):
            figure.update(number=number, file=f"figure-{number}.svg")
            (folder / figure["file"]).write_bytes(figure_svg(figure.pop("plot")))
        if content["lab"]["logo"]:
            (folder / "logo.png").write_bytes(base64.b64decode(content["lab"]["logo"]))
        if content["issue"]:
            segno.make_qr(content["issue"]["status_url"], error="m").save(str(folder / "qr.svg"), border=0)
        (folder / "report.typ").write_bytes(_TEMPLATE.read_bytes())
        try:
            return _compile(folder / "report.typ", {"content": json.dumps(content)})
        except typst.TypstError:
            require_fonts(content)
            raise


def _compile(source: Path | bytes, inputs: dict[str, str]) -> bytes:
    import typst

    folder = settings.LABSYS_HOME / "fonts"
    fonts, families = _fonts(folder, tuple((path, path.stat().st_mtime) for path in sorted(folder.rglob("*"))))
    inputs = {**inputs, "fonts": json.dumps(families)}
    return typst.compile(source, font_paths=fonts, sys_inputs=inputs, pdf_standards="a-2b", timestamp=int(time.time()))


@lru_cache(maxsize=1)
def _fonts(folder: Path, listing: object) -> tuple[Any, list[str]]:
    """The fonts, and their families in the order to try. A new `listing` of the folder means a new search."""
    import typst

    matplotlib = find_spec("matplotlib")  # it brings DejaVu to every machine
    assert matplotlib and matplotlib.origin
    bundled = Path(matplotlib.origin).parent / "mpl-data" / "fonts" / "ttf"
    fonts = typst.Fonts(font_paths=[folder, bundled])
    ranks = {}
    for font in fonts.fonts():
        path, name = Path(font.path or ""), font.family
        # A last-resort font has a box for every character, which would hide that a real one is missing.
        if not re.search(r"last ?resort|blank", name, re.IGNORECASE) and (
            path.parent != bundled or name in _TEXT_FONTS
        ):
            usual = _TEXT_FONTS.index(name) if name in _TEXT_FONTS else len(_TEXT_FONTS)
            ranks[name] = (usual, not path.is_relative_to(folder), "Sans" not in name, "Mono" in name, "SC" not in name)
    return fonts, sorted(ranks, key=lambda name: (ranks[name], name))


def require_fonts(content: Mapping[str, Any]) -> None:
    """Raise `InputError` if a character of the content is in no font."""
    text = json.dumps(_printable(dict(content)), ensure_ascii=False)
    foreign = sorted(set(_ALWAYS_PRINTS.sub("", text)))
    if not foreign:
        return
    missing = [character for character, _ in zip(_unprintable(foreign), range(8), strict=False)]
    if missing:
        named = ", ".join(f"{c} (U+{ord(c):04X} {unicodedata.name(c, 'without a name')})" for c in missing)
        raise InputError(
            f"No installed font can print {named}. Put a font that has these characters, such as the Noto font for "
            f"their script, into {settings.LABSYS_HOME / 'fonts'} and try again."
        ) from None


def _unprintable(characters: list[str]) -> Iterator[str]:
    """Yield the characters that no font has. It asks Typst, by halving, since only Typst knows its fonts."""
    import typst

    try:
        _compile(_FONT_TRIAL, {"text": " ".join(characters)})
    except typst.TypstError:
        if len(characters) <= 1:
            yield from characters
        else:
            yield from _unprintable(characters[: len(characters) // 2])
            yield from _unprintable(characters[len(characters) // 2 :])


def _printable(value: Any) -> Any:
    """A copy without control characters, which no font has and nobody sees."""
    if isinstance(value, str):
        return _INVISIBLE.sub("", value).replace("\t", " ")
    if isinstance(value, dict):
        return {key: item if key == "plot" else _printable(item) for key, item in value.items()}
    return [_printable(item) for item in value] if isinstance(value, list) else value
