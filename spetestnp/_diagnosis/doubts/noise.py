"""What a test with one pooled variance assumed, and its p-values under other kinds of noise."""

from dataclasses import replace

from ..._engine.running.workers import Workers
from ..._inference.problem import Problem
from ..._results.findings import NoiseNote
from ..._statistics.scan.evidence import ScanEvidence
from ..._statistics.scan.parametric import PooledScanner


def noise_note(
    problem: Problem, evidence: ScanEvidence, level: float, workers: Workers
) -> NoiseNote | None:
    """None unless the test pooled the rows' variances."""
    model, scanner = problem.model, evidence.scanners[0]
    if not problem.dependence.is_pooled or not evidence.departures:
        return None
    if model.noise.counts_events:
        # A robust covariance says that the user expects no more of the family than its mean.
        trusts_family = model.covariance.kind == "classical"
        return NoiseNote("counts", evidence.family_pval if trusts_family else None)
    if scanner.fit.root_weights.size > 1 and scanner.fit.root_weights.std() > 0:
        return NoiseNote("scaled" if model.weights is None else "weighted")
    if evidence.pval > level:
        return NoiseNote("normal")
    assert isinstance(scanner, PooledScanner)
    squares = (model.fitted / (abs(model.fitted).max() or 1)) ** 2
    growing = replace(scanner, spread=squares + 1e-12)
    return NoiseNote("normal", spread_pval=ScanEvidence.drawn([growing], problem, workers).pval)
