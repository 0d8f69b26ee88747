"""Django REST framework's part of the settings."""

import os

API_REQUESTS_PER_MINUTE = int(os.environ.get("LABSYS_API_REQUESTS_PER_MINUTE", "1200"))

REST_FRAMEWORK = {"DEFAULT_SCHEMA_CLASS": "labsys.api.openapi.OperationSchema", "URL_FORMAT_OVERRIDE": None}
SPECTACULAR_SETTINGS = {
    "TITLE": "labsys",
    "VERSION": "1",
    "DESCRIPTION": (
        "Send a token as `Authorization: Bearer …`. For the usual case, post a work order, and follow its runs by "
        "webhook or in the event feed.\n\n"
        "Times are in UTC, units are part of each name, and a positive current charges. An unknown field or filter "
        "is an error. Later versions may add fields to answers."
    ),
    "OAS_VERSION": "3.1.0",
    "SORT_OPERATIONS": False,
    "POSTPROCESSING_HOOKS": ["labsys.api.openapi.complete"],
}
