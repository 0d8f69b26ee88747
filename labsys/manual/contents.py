"""The order of the manual's pages."""

from labsys.manual.pages import Page

GROUPS = {
    "Testing": "tutorial technician engineer written-procedures reports forecast",
    "Files from cyclers": "recordings analysis importing file-formats notebook",
    "Equipment": "rigs safety drivers cyclers management-systems simulator",
    "Standards": "standards/README standards/iec60254-1 standards/iec61982-1 standards/iec61982-2 "
    "standards/iec62660-1 standards/reference",
    "Running labsys": "administrator access lab-setup operations performance",
    "For programmers": "api architecture",
}


def contents(pages: dict[str, Page]) -> list[tuple[str, list[Page]]]:
    """Group the pages. One that no group names comes last, so that none is ever hidden."""
    left = dict(pages)
    groups = [(title, [left.pop(name) for name in names.split() if name in left]) for title, names in GROUPS.items()]
    return [(title, members) for title, members in [*groups, ("More", [*left.values()])] if members]
