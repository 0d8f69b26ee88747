"""Certificates: content, review, seal and evidence."""
