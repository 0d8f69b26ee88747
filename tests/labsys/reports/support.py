from labsys.reports.use_cases import revise_report, submit_report
from tests.support.factories import user


def particulars(report):
    return dict(report.content["particulars"][0]["rows"])


def blocks_under(report, title):
    """The blocks from the first heading or section of that title up to the next heading."""
    for section in report.content["sections"]:
        found = None
        for block in [{"type": "heading", "text": section["title"]}, *section["blocks"], {"type": "heading"}]:
            if block["type"] == "heading" and found is not None:
                return found
            if found is not None:
                found.append(block)
            elif block["type"] == "heading" and block.get("text") == title:
                found = []
    return None


def rows_under(report, title):
    return blocks_under(report, title)[0]["rows"]


def revised(report, reason="Corrected."):
    return submit_report(user(), revise_report(user(), report, reason))
