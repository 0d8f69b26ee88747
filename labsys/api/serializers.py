"""The base of the serializers that show rows."""

from typing import Any

from rest_framework import serializers


class Typed(serializers.ReadOnlyField):
    """A value that is JSON already. Its schema comes from a type, such as a declaration of the procedures."""

    def __init__(self, annotation: Any, **options: Any) -> None:
        super().__init__(**options)
        self.annotation = annotation


class IsThere(serializers.BooleanField):
    def to_representation(self, value: Any) -> bool:
        return bool(value)


class ReadOnlySerializer(serializers.ModelSerializer):
    def get_fields(self) -> dict[str, Any]:
        """Make every field read-only, so that the schema says that each is always present."""
        fields = super().get_fields()
        for field in fields.values():
            field.read_only, field.required = True, False
        return fields


def person(**options: Any) -> Any:
    return serializers.StringRelatedField(**options)
