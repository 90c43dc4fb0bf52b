"""What a run reports beside its numbers. A result has a field for each field here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any


def shown_as(label: str, default: object = None) -> Any:
    """A field that has a line in the summary, unless it is None."""
    return field(default=default, metadata={"label": label})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Details:
    """A base for groups of result fields. A field with a label gets a line in the summary."""

    def _lines(self) -> Iterator[tuple[str, object]]:
        for member in fields(self):
            label, value = member.metadata.get("label"), getattr(self, member.name)
            if label is not None and value is not None:
                is_its_name = label.lower() == member.name.replace("_", " ")
                yield label if is_its_name else f"{label} ({member.name})", value


def as_keywords(records: Iterable[Details]) -> dict[str, Any]:
    """The records' fields as keywords for a result class. Later records win."""
    return {name: value for record in records for name, value in vars(record).items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DrawDetails(Details):
    boot: str | None = shown_as("Bootstrap")
    nboot: int | None = shown_as("Draws")
    multipliers: str | None = shown_as("Multipliers")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BootstrapDetails(DrawDetails):
    calibration: str | None = shown_as("Calibration")
    nclusters: int | None = shown_as("Clusters")
    clustered_by: tuple[tuple[str, int], ...] = ()  # each way's name and number of clusters
    lags: int | None = shown_as("Dependent multipliers")
    time: str | None = shown_as("Time")
    prewhitened: tuple[float, ...] | None = None  # the coefficients of the errors' autoregression
    prewhitened_along: str | None = shown_as("Prewhitened")
    refits: str | None = shown_as("Refits")
    failed_refits: int | None = shown_as("Left out")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VariableDetails(Details):
    x_names: tuple[str, ...] = ()
    fixed_effects: tuple[str, ...] = ()
    standardize: bool | str | None = shown_as("Scaling")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NormalizationDetails(Details):
    norma: str = shown_as("Normalization", "no")
    cova: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KernelDetails(Details):
    ker: str | None = shown_as("Kernel")
    knorm: str | None = shown_as("Kernel scale")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BandwidthDetails(Details):
    cch: Any = field(default=None, metadata={"label": "Bandwidth"})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VarianceDetails(KernelDetails):
    hv: float | None = shown_as("Variance bandwidth")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AlgorithmDetails(Details):
    algorithm: str = shown_as("Computation", "exact")
    approximation: str | None = None
    approximation_error: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SharedDetails(
    BandwidthDetails, VarianceDetails, VariableDetails, NormalizationDetails, BootstrapDetails
):
    """The fields that several tests report. The summary lists those of the last base first."""
