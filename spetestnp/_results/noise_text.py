"""The words for a test that takes the errors' variance from the fit, in a diagnosis or a curve."""

from collections.abc import Iterator

from .display import pvalue_statement
from .findings import NoiseNote

_ASSUMPTIONS = {
    "normal": "The test assumes normal errors with one variance; if it varies, fit with weights.",
    "weighted": "The test assumes normal errors whose variances are inverse to your weights.",
    "scaled": "The test assumes that the variance follows the mean as your family says, up to a "
    "constant factor.",
    "counts": "The test assumes independent counts, and allows for overdispersion.",
}


def assumptions(note: NoiseNote, level: float, draws: int) -> Iterator[str]:
    """What was assumed, and whether another spread could explain a rejection."""
    yield _ASSUMPTIONS[note.kind]
    if note.spread_pval is not None and note.spread_pval > level:
        yield (
            "A standard deviation that grows in proportion to the mean could explain this "
            f"rejection ({pvalue_statement(note.spread_pval, draws)})."
        )


def only_family_rejects(note: NoiseNote | None, pval: float, level: float) -> bool:
    return note is not None and note.family_pval is not None and note.family_pval <= level < pval


def misfit_or_overdispersion(note: NoiseNote, pval: float, draws: int) -> str:
    """The two readings of counts that only the family's own noise rejects."""
    assert note.family_pval is not None
    return (
        "Either the mean is wrong, or the counts vary more than the family allows. The family's "
        f"own noise rejects the model ({pvalue_statement(note.family_pval, draws)}), but a test "
        f"that allows for overdispersion does not ({pvalue_statement(pval, draws)})."
    )
