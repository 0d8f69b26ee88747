"""The one document that both the page and the PDF show, built from what the runs froze and the samples' records."""

from labsys.reports.content.document import build

__all__ = ["build"]
