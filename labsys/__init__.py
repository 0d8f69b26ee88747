"""The Django project and the `labsys` command."""
