"""The declaration of a procedure and of a standard."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import model_validator

from procedures.checklist import Checklist
from procedures.errors import InputError
from procedures.evaluation import Evaluation
from procedures.parameters import About, Declared, Source
from procedures.ratings import Ratings
from procedures.recording import Recording
from procedures.steps import Plan


class Parameters(Declared):
    """The parameters of one procedure. Every field carries an `About`."""

    IMPLIED_RATINGS: ClassVar[Mapping[str, Any]] = {}  # what the standard presumes, such as the chemistry

    @classmethod
    def rating_keys(cls, settings: Mapping[str, Any]) -> dict[str, str]:
        """For each parameter that is a rating, its key in `Ratings`. Override where the two differ."""
        return {key: key for key in cls.model_fields if cls.about(key).source is Source.RATING}

    @classmethod
    def values_from(cls, ratings: Ratings, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The parameter values that a battery type supplies, as JSON."""
        declared = ratings.model_dump(mode="json", exclude_none=True)
        return {key: declared[rating] for key, rating in cls.rating_keys(settings).items() if rating in declared}

    def ratings(self) -> Ratings:
        """The battery that these parameters describe, for a simulation without a battery type."""
        values = self.model_dump(mode="json", exclude_none=True)
        declared = {rating: values[key] for key, rating in self.rating_keys(values).items() if key in values}
        return Ratings.parse({**self.IMPLIED_RATINGS, **declared})

    def departures(self) -> list[dict[str, str]]:
        """Agreed conditions and deviations, for the report."""
        found = []
        for key, spec in type(self).model_fields.items():
            about, value = self.about(key), getattr(self, key)
            if about.source in (Source.AGREED, Source.DEVIATION) and value != spec.default:
                shown = f"{value:g}" if isinstance(value, float) else str(value)
                found.append({"key": key, "kind": about.source, "text": f"{about.name}: {shown} {about.unit}".strip()})
        return found


class RecordedParameters(Parameters):
    """The parameters of a procedure that is judged from a recording."""

    from_s: Annotated[
        float | None,
        About(
            "Evaluate from", "s", Source.FILE, "Test time. With to_s, it picks one test, and its charge, from a file."
        ),
    ] = None
    to_s: Annotated[float | None, About("Evaluate up to", "s", Source.FILE, "Test time.")] = None
    conditions: Annotated[
        Literal["required", "all"],
        About("Test conditions", "", Source.FILE, "all evaluates every condition that a file holds."),
    ] = "required"

    @model_validator(mode="after")
    def _stretch_is_in_order(self) -> Self:
        if self.from_s is not None and self.to_s is not None and self.to_s <= self.from_s:
            raise InputError(f"must be later than from_s ({self.from_s:g} s)", field="to_s")
        return self

    @property
    def scale_ah(self) -> float:
        """The declared capacity that the procedure's currents go by."""
        raise NotImplementedError


P = TypeVar("P", bound=Parameters)
COUNT_ENDINGS = ("_count", "_cycles")  # of the keys of results that are counted


@dataclass(frozen=True)
class Result:
    key: str
    name: str
    unit: str = ""
    quantity: str = ""  # picks the uncertainty budget; `procedures.uncertainty` lists the choices
    significant_figures: int | None = None  # where the standard rounds
    meanings: tuple[tuple[str, str], ...] = ()  # of a result that is a code
    uncorrected: bool = False  # a capacity that is not corrected for temperature, though the procedure's others are
    of_charge: bool = False  # it is measured while charging
    rounded_factors: tuple[str, ...] = ()  # the rounded results that it is the product or the quotient of
    is_condition: bool = False  # it says at which temperature, current or state of charge the others were measured
    only_in_data: bool = False  # for programs; a person reads the same in another result
    name_of_last: str = ""  # of a list whose last value is shown as a figure of its own

    @property
    def is_count(self) -> bool:
        """A count is exact: it has no uncertainty, and no mean is taken of it."""
        return self.key.endswith(COUNT_ENDINGS)


@dataclass(frozen=True)
class Carry:
    """A result of an earlier run that becomes a parameter of this one."""

    parameter: str
    procedure_id: str
    result_key: str


@dataclass(frozen=True, kw_only=True, eq=False)  # by identity, so that it can key a cache
class Procedure(Generic[P]):
    id: str
    title: str
    clause: str
    summary: str  # the plan in a sentence or two
    parameters: type[P]
    results: Sequence[Result]  # the headline result first
    plan: Callable[[P], Plan[None]]
    evaluate: Callable[[Recording, P], Evaluation]  # pure; works on a recording that is still growing, or empty
    example: Callable[[Mapping[str, Any]], Mapping[str, Any]]  # example values that go with those already set
    roles: Mapping[str, str] = field(default_factory=dict)  # the step roles that the evaluation reads, in words
    checklist: Checklist = ()  # what only a person can see; confirmed before the start
    needs_passed: Sequence[str] = ()  # procedures that the sample must have passed
    carries: Sequence[Carry] = ()
    max_rest_s: float | None = None  # the longest wait that is allowed between a charge and its discharge
    correction_per_k: Callable[[P], float] = lambda p: 0.0  # λ, by which its capacities are corrected for temperature
    destructive: bool = False
    needs_rig: bool = True
    min_samples: int = 1
    min_cells: int = 1  # over all samples of a campaign
    min_monoblocs: int | None = None  # of monoblocs: this many samples of `min_cells` each
    earlier_plans: Sequence[Callable[[P], Plan[None]]] = ()  # those of earlier releases, oldest first
    text: str = ""  # of a procedure that a lab wrote
    most_steps: Callable[[P], float] | None = None  # where the plan's length is known without going through it
    # By result key, how far each of the instruments' errors moves it, where a result's `quantity` cannot say.
    error_effects: Callable[[Recording, P, Any], Mapping[str, Sequence[Any]]] | None = None

    @property
    def plan_version(self) -> int:
        """The version of `plan`, counted from 1."""
        return len(self.earlier_plans) + 1

    def plan_of_version(self, version: int) -> Callable[[P], Plan[None]]:
        """The plan that a run began with, so that it can go on to its end after an upgrade."""
        if not 1 <= version <= self.plan_version:
            raise InputError(f"This run follows plan {version} of {self.id}, which needs a newer labsys.")
        return [*self.earlier_plans, self.plan][version - 1]


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """What a standard asks of the instruments."""

    clause: str
    voltage_pct: float
    current_pct: float
    temperature_k: float


@dataclass(frozen=True, kw_only=True)
class PilotCells:
    """How many of a battery's cells a standard wants a temperature probe on."""

    one_in: int
    max_final_cell_v: float  # no test ends above this, so a test's lowest voltage gives the least number of cells


@dataclass(frozen=True, kw_only=True)
class Standard:
    id: str  # "iec60254-1"
    name: str  # "IEC 60254-1:2005"
    title: str
    edition_note: str = ""  # what a reader must know about this edition, such as that it has been replaced
    chemistries: Sequence[str]
    accuracy: Accuracy
    procedures: Sequence[Procedure[Any]]  # in the order in which one sample takes them
    usual_sequence: Sequence[str]  # the ids that a new campaign proposes
    order_is_binding: bool = False
    max_sample_age_days: int | None = None
    pilot_cells: PilotCells | None = None
    # The results that say at which condition each item of a list was measured, by key: {"soc_pct": "{} % SOC"}.
    condition_results: Mapping[str, str] = field(default_factory=dict)
