"""Searches each scale, scans the best models, and picks those to recommend.

docs/methods.md, "Choosing among alternatives", has the rules.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from ..._models.estimators.cox import CoxFit
from ..._models.estimators.index_fit import IndexFit
from ..._statistics.scan.spread import variance_factors
from .candidates import Candidate, CandidateEvaluator
from .scales import Scale, other_scales
from .search import TYPED, ScoredModel, Search
from .search_space import SearchSpace

_OWN = Scale()
_SHARE_OF_GAIN = 0.04  # in a large sample, what a column must bring of all that can be gained
_MOST_OF_THE_GAIN = 0.7  # of the gain, for the simplest model to be preferred when none passes
_NEARLY_ALL = 0.85  # of the fall in error, for another scale to be preferred to the user's
_PRUNING = 3.0  # times its cost, what a change must gain to stay in the simpler model
_SURE_REJECTION = 70.0  # a model that lacks so much χ² of a known gain would not pass a scan


def _search_at(space: SearchSpace, fit: IndexFit | CoxFit, key: object) -> Search:
    """A search whose Gram matrix is linearised at `fit`, with that fit's outcome as target."""
    typed = space.sample.fit.index_fit
    is_shared = fit.family is None and isinstance(typed, IndexFit) and typed.family is None
    gram = space.gram if is_shared else space.gram_at(fit)
    gram.add_target(key, fit.working_outcome)
    return space.search(gram, key)


def _starting_model(evaluator: CandidateEvaluator, scale: Scale) -> Candidate | None:
    """The typed terms or their logs on one scale. None if that scale cannot be fitted."""
    space, typed = evaluator.space, evaluator.space.sample.fit.index_fit
    if scale.is_own or typed is None:
        search = space.search(space.gram)
    else:
        start = scale.start(typed)
        fit = start if start.family is None else start.refitted(space.sample.design)
        if fit is None:
            return None
        search = _search_at(space, fit, scale)
    return Candidate(evaluator, scale, search, search.starting_model())


def _searched(look: Candidate) -> Candidate:
    """The best model that the search finds on this candidate's scale."""
    return replace(look, scored=look.search.best())


def _relinearised(best: Candidate) -> Candidate:
    """Repeats a GLM's search at the best fit so far, where its linearisation is more accurate."""
    for _ in range(2):
        fits = best.searched_fits
        fit = None if fits is None else fits[0].index_fit
        gain = best.search.typed.deviance - best.scored.deviance
        if fit is None or (isinstance(fit, IndexFit) and fit.family is None) or gain < 20:
            break
        search = _search_at(best.evaluator.space, fit, best.scale)
        again = Candidate(best.evaluator, best.scale, search, search.best(1, best.scored.changes))
        if again.scored.changes == best.scored.changes or again.score > best.score:
            break
        best = again
    return best


def _gain(one: Candidate) -> float:
    """How much lower a candidate's deviance is than the typed model's."""
    typed = one.evaluator.space.sample.fit.index_fit
    if one.scale.is_own or typed is None:
        return one.search.typed.deviance - one.scored.deviance
    return _OWN.deviance(typed, typed) - one.score


def _nested_models(best: Candidate) -> tuple[list[Candidate], float]:
    """Ever larger models on one scale, and a factor by which chance gains are inflated.

    The factor is above one if the errors are clustered or of unequal variance.
    """
    search, fit, space = best.search, best.evaluator.space.sample.fit, best.evaluator.space
    inflation = 1.0
    if space.dispersion is None or not fit.dependence.is_independent:
        inflation = search.gram.variance_ratio(
            search.target, best.terms, fit.dependence.units(fit.nobs)
        )
    full = search.best(inflation, best.scored.changes) if inflation > 1.2 else best.scored
    if full.changes == TYPED and best.scale.is_own:
        full = next(iter(search.single_moves()), full)
    strictness = _SHARE_OF_GAIN * _gain(best) / search.column_cost
    steps = [search.best(strictness)] if strictness > 1.5 * inflation else []
    pruned = search.pruned(full, _PRUNING * inflation)
    steps += [search.narrowed(pruned), pruned, full]
    distinct = {one.changes: one for one in steps if one.changes != TYPED or not best.scale.is_own}
    ordered = sorted(distinct.values(), key=lambda one: (one.n_added, one.changes.n_changes))
    return [best if one == best.scored else replace(best, scored=one) for one in ordered], inflation


def _is_usable(one: Candidate) -> bool:
    """Whether a model can be fitted and written, and predicts no worse than the typed one."""
    return (
        one.searched_fits is not None
        and one.parts is not None
        and (one.error < 1.05 or not one.scale.is_own)
    )


def _simplest_adequate(best: Candidate) -> Candidate | None:
    """The simplest short model on a scale that passes, or else that has most of the gain."""
    nested, inflation = _nested_models(best)

    def may_pass(one: Candidate) -> bool:
        spare = 3 * (best.scored.n_added - one.scored.n_added)
        return (
            one.is_short
            and one.scored.deviance - best.scored.deviance < _SURE_REJECTION * inflation + spare
        )

    passing = (one for one in nested if may_pass(one) and _is_usable(one) and one.passes)
    short = [one for one in nested if one.is_short] or nested[:1]
    most = (one for one in short if _gain(one) >= _MOST_OF_THE_GAIN * _gain(short[-1]))
    # If it is rejected either way, a log that does half as well is the easier to read.
    most = (replace(one, scored=one.search.with_logs(one.scored, 0.5)) for one in most)
    singles = (replace(best, scored=one) for one in _single_moves(best))
    return next(chain(passing, filter(_is_usable, chain(most, short, singles))), None)


def _single_moves(best: Candidate) -> Iterator[ScoredModel]:
    """The best few one-change models, and the best that add no column and so extrapolate least."""
    moves = best.search.single_moves() if best.scale.is_own else []
    yield from sorted(
        moves[:3] + [one for one in moves if one.n_added <= 0][:5], key=best.search.score
    )


def _simplest_writable(best: Candidate) -> Candidate | None:
    """Like `_simplest_adequate`, but searches again whenever a term cannot be written."""
    banned = best.evaluator.space.banned
    for _ in range(4):
        n_banned, chosen = len(banned), _simplest_adequate(best)
        if len(banned) == n_banned:
            break
        best = _searched(_starting_model(best.evaluator, best.scale) or best)
    return chosen


def _by_estimated_weights(evaluator: CandidateEvaluator) -> Candidate | None:
    """The best model by weighted least squares, for a departure that noisy rows hide."""
    space, fit = evaluator.space, evaluator.space.sample.fit
    factors = variance_factors(fit) if evaluator.rescanner.estimated_weighting else None
    if factors is None or fit.index_fit is None:
        return None
    gram = space.gram_at(fit.index_fit, factors)
    gram.add_target("y", fit.index_fit.working_outcome)
    search = space.search(gram)
    return _simplest_adequate(Candidate(evaluator, _OWN, search, search.best()))


def _own_scale_choices(best: Candidate) -> list[Candidate]:
    """Up to two models for the user's own outcome: a short one, and one that predicts better."""
    chosen = _simplest_writable(best)
    if chosen is None or (_gain(best) < _SURE_REJECTION and not chosen.passes):
        weighted = _by_estimated_weights(best.evaluator)
        chosen = (
            weighted if weighted is not None and (weighted.passes or chosen is None) else chosen
        )
    if chosen is None or chosen.passes:
        return [] if chosen is None else [chosen]
    # With no short model passing, a longer one is shown for whoever wants to predict.
    longer = replace(best, scored=best.search.best(0.7, best.scored.changes))
    options = {one.scored.changes: one for one in (longer, best)}
    options.pop(chosen.scored.changes, None)
    lowest = min(
        (one for one in options.values() if one.parts is not None),
        key=lambda one: one.error,
        default=None,
    )
    if lowest is None or not (
        lowest.error < 0.995 * chosen.error or (lowest.passes and lowest.error < 1)
    ):
        return [chosen]
    is_next_step = lowest.is_short and lowest.scored.n_added <= chosen.scored.n_added + 2
    return [lowest, chosen] if is_next_step and lowest.passes else [chosen, lowest]


def _comes_first(other: Candidate, own: Candidate | None) -> bool:
    """Whether a model on another scale should come before the best on the user's own."""
    if own is None:
        return _gain(other) > 0 and (other.passes or other.error < 1)
    fewer = own.scored.n_added - other.scored.n_added
    if own.passes and other.passes:
        is_plain_log = other.scale.is_log and other.scored.n_added <= 0
        if is_plain_log and fewer >= 2 and 1 - other.error > _NEARLY_ALL * (1 - own.error):
            return True  # such logs are the usual model, where polynomials chase a few far rows
        if fewer:
            # A scale is itself a choice, so saving a column or two does not excuse a worse fit.
            is_as_good = fewer > 2 or other.score < own.score
            return fewer > 0 and is_as_good and other.error < 1.15 * own.error
        return other.score < own.score and other.error < 1.05 * own.error
    if own.passes:
        return fewer > 3 and other.score < own.score and other.error < 1.1 * own.error
    if other.passes:
        return other.error < 1.05
    if other.scale.is_unusual:
        most_error = own.error
    elif other.scale.family is not None:
        most_error = min(1, 1 - _NEARLY_ALL * (1 - own.error))
    else:
        most_error = 1
    return other.score < own.score and other.error < most_error


def _promising_scales(evaluator: CandidateEvaluator, own: Candidate) -> list[Candidate]:
    """The other scales that are worth a search, judged by their starting models."""
    looks = (
        _starting_model(evaluator, scale)
        for scale in other_scales(evaluator.space.model, evaluator.space.namer)
    )
    hopeful = sorted(
        (one for one in looks if one is not None and one.score < own.score + 4),
        key=lambda one: one.score,
    )
    # The log is what people write, and a Poisson fit's pseudo-likelihood understates it.
    favoured = [
        one for one in hopeful if one.scale.is_log or one.scale.family == ("Poisson", "Log")
    ]
    return sorted(
        dict.fromkeys(hopeful[:1] + favoured), key=lambda one: (not one.scale.is_log, one.score)
    )


def alternatives(evaluator: CandidateEvaluator) -> list[Candidate]:
    """At most four better models, the recommended one first. Empty if no change helps."""
    look = _starting_model(evaluator, _OWN)
    assert look is not None
    best = _relinearised(_searched(look))
    own, others = _own_scale_choices(best), list[Candidate]()
    for rival in _promising_scales(evaluator, look):
        is_spare = (
            rival.scale.family is not None
            and others
            and others[0].score < rival.score - _SURE_REJECTION
        )
        if len(others) >= 4 - max(len(own), 1):
            break
        if is_spare:  # it is listed as the way to keep the mean, and needs no search of its own
            found: Candidate | None = replace(
                rival, scored=rival.search.scored(others[0].scored.changes)
            )
        else:
            searched = _searched(rival)
            is_hopeless = (
                own
                and searched.score > own[0].score + 8
                and searched.scored.n_added >= own[0].scored.n_added
            )
            found = None if is_hopeless else _simplest_writable(_relinearised(searched))
        if (
            found is not None
            and found.fits is not None
            and found.parts is not None
            and (found.error < 1 or found.passes)
        ):
            others.append(found)
    others.sort(key=lambda one: (not one.passes, one.scored.n_added * one.passes, one.score))
    leading = [one for one in others if _comes_first(one, own[0] if own else None)][:1]
    return [*leading, *own, *(one for one in others if one not in leading)]


def far_better_scale(evaluator: CandidateEvaluator) -> list[Candidate]:
    """Another scale for a model that passes, if it plainly fits and predicts much better."""
    space = evaluator.space
    scales = [
        _OWN,
        *(one for one in other_scales(space.model, space.namer) if one.family is None),
    ]
    look = min(
        filter(None, (_starting_model(evaluator, scale) for scale in scales)),
        key=lambda one: one.score,
    )
    if _gain(look) < max(25, 0.5 * space.sample.fit.nobs):
        return []
    chosen = _simplest_writable(_searched(look))
    return [chosen] if chosen is not None and chosen.passes and chosen.error < 0.8 else []
