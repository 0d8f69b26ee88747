"""Calling the API in tests. Every answer is checked against the OpenAPI document."""

import json
import re
from functools import cache

from django.test import Client
from jsonschema import Draft202012Validator

from labsys.accounts.models import Token
from labsys.accounts.tokens import issue_token
from labsys.api.resources.about import openapi_document
from tests.support import factories

ORDER = {
    "external_id": "WO-1",
    "battery_type": {"maker": "Example Works", "name": "6 PzS 200", "ratings": factories.LEAD},
    "samples": [{"serial": "A-1", "external_id": "UNIT-1"}, {"serial": "A-2"}],
    "procedures": ["iec60254-1-capacity"],
}


def token_text(role="technician", name=None):
    return issue_token(factories.user("administrator"), name or f"MES {Token.objects.count() + 1}", role, 30)[1]


@cache
def document():
    return json.loads(json.dumps(openapi_document()))


def assert_conforms(value, schema):
    whole = {**schema, "components": document()["components"]}
    Draft202012Validator(whole, format_checker=Draft202012Validator.FORMAT_CHECKER).validate(value)


class Api:
    """Paths are relative to /api/v1/."""

    def __init__(self, role="technician", name=None):
        self.token = token_text(role, name)
        self.succeeded = set()  # each a method and a path of the schema
        self.client = Client(enforce_csrf_checks=True, headers={"Authorization": f"Bearer {self.token}"})

    def get(self, path, status=200, /, **query):
        return self._checked(self.client.get(self._url(path), query or None), status)

    def post(self, path, body=None, status=None, key=None):
        headers = {"Idempotency-Key": key} if key else {}
        data = "" if body is None else json.dumps(body)
        return self._checked(self.client.post(self._url(path), data, "application/json", headers=headers), status)

    def upload(self, path, fields, status=None, key=None):
        headers = {"Idempotency-Key": key} if key else {}
        return self._checked(self.client.post(self._url(path), fields, headers=headers), status)

    def patch(self, path, body, status=200, media_type="application/json"):
        return self._checked(self.client.patch(self._url(path), json.dumps(body), media_type), status)

    def merge(self, path, body, status=200):
        return self.patch(path, body, status, "application/merge-patch+json")

    def _url(self, path):
        return path if path.startswith("http") else f"/api/v1/{path}"

    def _checked(self, response, status):
        """Returns the JSON, or a file's bytes. Without a `status`, any success will do."""
        self.last = response
        content = response.getvalue()
        assert response.status_code == status if status else response.status_code < 300, content[:2000]
        route = re.sub(r"<\w+:id>", "{id}", response.resolver_match.route)
        method = response.request["REQUEST_METHOD"].lower()
        declared = document()["paths"][f"/{route}"][method]["responses"]
        if response.status_code < 300:
            self.succeeded.add((method, f"/{route}"))
        if response.status_code == 204:
            assert "204" in declared and not content
            return None
        media_type = response["Content-Type"].partition(";")[0]
        schema = declared[str(response.status_code)]["content"][media_type]["schema"]
        if not media_type.endswith("json"):
            return content
        assert_conforms(json.loads(content), schema)
        return json.loads(content)


def fields_of(problem):
    return [fault["field"] for fault in problem["errors"]]
