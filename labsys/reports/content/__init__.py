"""The one document that both the page and the PDF show, built from what the runs froze."""

from labsys.reports.content.document import content_of

__all__ = ["content_of"]
