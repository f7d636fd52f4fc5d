"""The [[bath]] tables."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from mpinegf import limits
from mpinegf.job.drives import SPINS, Spin
from mpinegf.job.kinds import Positive, Real, Sites
from mpinegf.job.table import Refusal, Table, check_sites
from mpinegf.model.baths import Bath, Lead
from mpinegf.values import non_negative, one_of, positive, real

#: The share of its states that each kind of bath has filled, at energies far beyond its own.
FILLINGS = {"lead": 0.5, "loss": 0.0, "gain": 1.0}
_ALIASES = {"lead": "contact electrode wide-band", "loss": "sink", "gain": "source"}
#: The keys of a lead that have a default.
_LEAD_DEFAULTS = {"chemical_potential": 0.0, "bias": 0.0, "bias_start": 0.0}


def _some(sites: tuple[int, ...]) -> tuple[int, ...]:
    if not sites:
        raise ValueError("is empty; list at least one site, or remove the bath")
    return sites


def _temperature(value: Any) -> float:
    if real(value) == 0:
        raise ValueError(
            "is 0, which is too low for the poles of the Fermi function; give one that is small "
            "beside the rate and the bias, such as 0.01 of the hopping"
        )
    return positive(value)


class BathTable(Table):
    """A lead, or loss or gain of particles. Keys that its kind does not have are None."""

    title: ClassVar[str] = "a bath"

    kind: Annotated[str, PlainValidator(one_of(_ALIASES))]
    sites: Annotated[Sites, AfterValidator(_some)]
    rate: Positive
    spin: Spin = "both"
    temperature: Annotated[float, PlainValidator(_temperature)] | None = None
    chemical_potential: Real | None = None
    bias: Real | None = None
    bias_start: Annotated[float, PlainValidator(non_negative)] | None = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        given = self.document()
        if self.kind != "lead":
            for key in (each for each in ("temperature", *_LEAD_DEFAULTS) if each in given):
                raise Refusal(key, f'applies to kind = "lead", not to {self.kind}', "remove it")
        elif self.temperature is None:
            raise Refusal("temperature", "is missing", "give that of the lead, in units of energy")
        else:
            self._settle(**{key: given.get(key, each) for key, each in _LEAD_DEFAULTS.items()})
        return self

    def fit(self, sites: int) -> None:
        """Check the bath against a cluster of so many sites."""
        check_sites("sites", self.sites, sites)

    def build(self) -> Bath:
        """Return the bath."""
        keys, lead = self.document(), None
        if self.temperature:
            lead = Lead(self.temperature, **{key: keys[key] for key in _LEAD_DEFAULTS})
        return Bath(self.sites, self.rate, FILLINGS[self.kind], SPINS[self.spin], lead)


def bath_list(given: Any) -> Any:
    """Check the list of baths as a whole. A single table, as from [bath], is a list of one."""
    if isinstance(given, Mapping | Table):
        return [given]
    if not isinstance(given, list | tuple):
        raise ValueError("must be tables, each under [[bath]]")
    if len(given) > limits.BATHS:
        raise ValueError(
            f"has {len(given)} baths, but the limit is {limits.BATHS}; one may have many sites"
        )
    return given
