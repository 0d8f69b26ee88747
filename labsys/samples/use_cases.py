from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from labsys.accounts.models import User
from labsys.core.roles import Role
from labsys.core.use_cases import save_valid, use_case
from labsys.samples.measurements import Measurements
from labsys.samples.models import BatteryType, Sample
from labsys.samples.serials import looks, normalised, tidied
from procedures.errors import InputError
from procedures.parameters import Declared
from procedures.ratings import Ratings, require_plausible

MAX_SAMPLES_AT_ONCE = 500


@use_case(Role.TECHNICIAN)
def save_battery_type(user: User, battery_type: BatteryType, **fields: Any) -> BatteryType:
    """Create or change a type. `ratings` replaces all ratings; runs that have started keep theirs."""
    if "ratings" in fields:
        fields["ratings"] = _checked(Ratings, fields["ratings"])
    return save_valid(battery_type, **fields)


@use_case(Role.TECHNICIAN)
def save_sample(user: User, sample: Sample, **fields: Any) -> Sample:
    retyped = sample.pk and fields.get("battery_type", sample.battery_type) != sample.battery_type
    if retyped and sample.campaigns.exists():
        raise InputError("The battery type cannot be changed once the sample is in a campaign.", field="battery_type")
    if "measurements" in fields:
        fields["measurements"] = _checked(Measurements, fields["measurements"])
    if fields.get("serial", sample.serial) != sample.serial:
        fields["serial"] = normalised(fields["serial"])
    return save_valid(sample, **fields)


@use_case(Role.TECHNICIAN)
def register_samples(user: User, battery_type: BatteryType, serials: Sequence[str], **fields: Any) -> list[Sample]:
    """Register all of them, or none."""
    try:
        serials = [normalised(serial) for serial in serials if tidied(serial)]
    except InputError as error:
        raise InputError(str(error), field="serials") from None
    if not 1 <= len(serials) <= MAX_SAMPLES_AT_ONCE:
        raise InputError(f"Give between 1 and {MAX_SAMPLES_AT_ONCE} serial numbers.", field="serials")
    counts = Counter(map(looks, serials))
    if repeated := dict.fromkeys(serial for serial in serials if counts[looks(serial)] > 1):
        raise InputError(f"Listed more than once: {', '.join(repeated)}.", field="serials")
    if known := [sample.serial for serial in serials if (sample := battery_type.sample_like(serial))]:
        raise InputError(f"Already registered for this battery type: {', '.join(known)}.", field="serials")
    return [save_sample(user, Sample(), battery_type=battery_type, serial=serial, **fields) for serial in serials]


def _checked(model: type[Declared], values: Mapping[str, Any]) -> dict[str, Any]:
    parsed = model.parse(values)
    require_plausible(parsed)
    return parsed.model_dump(mode="json", exclude_none=True)
