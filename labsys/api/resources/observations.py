from typing import Annotated, Any, Literal

from django.http import FileResponse
from rest_framework.decorators import action

from labsys.api.files import ANY_FILE, Upload, cleaned, stored_file
from labsys.api.pagination import ChangesQuery
from labsys.api.parsing import MULTIPART
from labsys.api.request_models import ABSENT, Body, Id, referred
from labsys.api.request_models import text as text_of
from labsys.api.serializers import IsThere, ReadOnlySerializer, person
from labsys.api.views import Resource, operation
from labsys.campaigns.forms import ObservationForm
from labsys.core.roles import Role
from labsys.runs.models import Observation, Run
from labsys.runs.observations import log_observation
from labsys.samples.models import Sample


class ObservationSerializer(ReadOnlySerializer):
    has_photo = IsThere(source="photo")
    author = person()

    class Meta:
        model = Observation
        fields = ["id", "sample", "run", "kind", "text", "has_photo", "author", "created_at"]


class NewObservation(Body):
    sample: Id
    run: Id = ABSENT
    """Without it, the run that the sample is in, if any."""
    kind: Literal["observation", "maintenance"] = "observation"
    text: Annotated[str, text_of(5000, 1)]
    photo: Upload = ABSENT


class ObservationQuery(ChangesQuery):
    sample: Id = ABSENT
    run: Id = ABSENT


class Observations(Resource):
    queryset = Observation.objects.select_related("author")

    @operation(Role.VIEWER, ObservationSerializer, query=ObservationQuery)
    def list(self) -> Any:
        """List what people saw on samples or did to them."""
        return self.rows()

    @operation(Role.TECHNICIAN, ObservationSerializer, body=NewObservation, media_type=MULTIPART, status=201)
    def create(self, body: NewObservation) -> Observation:
        """Log an observation, with or without a photo. It cannot be changed afterwards."""
        sample, run = referred(Sample, body.sample, "sample"), referred(Run, body.run, "run") if body.run else None
        files: Any = {"photo": body.photo}
        fields = cleaned(ObservationForm({"kind": body.kind, "text": body.text}, files))
        return log_observation(self.user, sample, run, **fields)

    @operation(Role.VIEWER, ObservationSerializer)
    def retrieve(self) -> Any:
        """Get an observation."""
        return self.row()

    @action(["get"], detail=True)
    @operation(Role.VIEWER, (ANY_FILE,))
    def photo(self) -> FileResponse:
        """Download an observation's photo."""
        return stored_file(self.row().photo)
