"""The pages for reading and for reviewing reports."""
