from collections import Counter
from collections.abc import Sequence
from typing import Any

from labsys.accounts.models import User
from labsys.core.roles import Role
from labsys.core.use_cases import save_valid, use_case
from labsys.samples.measurements import Measurements
from labsys.samples.models import BatteryType, Sample
from procedures.errors import InputError
from procedures.ratings import Ratings

MAX_SAMPLES_AT_ONCE = 500


@use_case(Role.TECHNICIAN)
def save_battery_type(user: User, battery_type: BatteryType, **fields: Any) -> BatteryType:
    """Create or change a type. `ratings` replaces all ratings; runs that have started keep theirs."""
    if "ratings" in fields:
        fields["ratings"] = Ratings.parse(fields["ratings"]).model_dump(mode="json", exclude_none=True)
    return save_valid(battery_type, **fields)


@use_case(Role.TECHNICIAN)
def save_sample(user: User, sample: Sample, **fields: Any) -> Sample:
    retyped = sample.pk and fields.get("battery_type", sample.battery_type) != sample.battery_type
    if retyped and sample.campaigns.exists():
        raise InputError("The battery type cannot be changed once the sample is in a campaign.", field="battery_type")
    if "measurements" in fields:
        fields["measurements"] = Measurements.parse(fields["measurements"]).model_dump(exclude_none=True)
    return save_valid(sample, **fields)


@use_case(Role.TECHNICIAN)
def register_samples(user: User, battery_type: BatteryType, serials: Sequence[str], **fields: Any) -> list[Sample]:
    """Register all of them, or none."""
    serials = [serial.strip() for serial in serials if serial.strip()]
    if not 1 <= len(serials) <= MAX_SAMPLES_AT_ONCE:
        raise InputError(f"Give between 1 and {MAX_SAMPLES_AT_ONCE} serial numbers.", field="serials")
    if repeated := [serial for serial, count in Counter(serials).items() if count > 1]:
        raise InputError(f"Listed more than once: {', '.join(repeated)}.", field="serials")
    if known := list(battery_type.samples.filter(serial__in=serials).values_list("serial", flat=True)):
        raise InputError(f"Already registered for this battery type: {', '.join(known)}.", field="serials")
    return [save_sample(user, Sample(), battery_type=battery_type, serial=serial, **fields) for serial in serials]
