"""Searches each scale, scans the best models, and picks those to recommend.

docs/methods.md, "Choosing among alternatives", has the rules.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from ..._models.estimators.cox import CoxFit
from ..._models.estimators.index_fit import IndexFit
from ..._statistics.scan.spread import variance_factors
from .candidates import Candidate, Judge
from .scales import Scale, other_scales
from .search import TYPED, Search, Tried
from .workbench import Workbench

_OWN = Scale()
_SHARE_OF_GAIN = 0.04  # in a large sample, what a column must bring of all that can be gained
_MOST = 0.7  # of the gain, for the simplest model to be preferred when none passes
_PRUNING = 3.0  # times its cost, what a change must gain to stay in the simpler model
_HOPELESS = 70.0  # a model that lacks so much χ² of a known gain would not pass a scan


def _search_at(bench: Workbench, fit: IndexFit | CoxFit, key: object) -> Search:
    typed = bench.sample.fit.index_fit
    is_shared = fit.family is None and isinstance(typed, IndexFit) and typed.family is None
    gram = bench.gram if is_shared else bench.gram_at(fit)
    gram.add_target(key, fit.working_outcome)
    return bench.search(gram, key)


def _first_look(judge: Judge, scale: Scale) -> Candidate | None:
    bench, typed = judge.bench, judge.bench.sample.fit.index_fit
    if scale.is_own or typed is None:
        search = bench.search(bench.gram)
    else:
        start = scale.start(typed)
        fit = start if start.family is None else start.refitted(bench.sample.design)
        if fit is None:
            return None
        search = _search_at(bench, fit, scale)
    return Candidate(judge, scale, search, search.first_look())


def _best_on(look: Candidate) -> Candidate:
    return replace(look, tried=look.search.best())


def _relinearised(best: Candidate) -> Candidate:
    """A GLM's search is only as good as the fit that it was linearised at."""
    for _ in range(2):
        fits = best.searched_fits
        fit = None if fits is None else fits[0].index_fit
        gain = best.search.typed.deviance - best.tried.deviance
        if fit is None or (isinstance(fit, IndexFit) and fit.family is None) or gain < 20:
            break
        search = _search_at(best.judge.bench, fit, best.scale)
        again = Candidate(best.judge, best.scale, search, search.best(1, best.tried.specification))
        if again.tried.specification == best.tried.specification or again.score > best.score:
            break
        best = again
    return best


def _gain(one: Candidate) -> float:
    """How much lower a candidate's deviance is than the typed model's."""
    typed = one.judge.bench.sample.fit.index_fit
    if one.scale.is_own or typed is None:
        return one.search.typed.deviance - one.tried.deviance
    return _OWN.deviance(typed, typed) - one.score


def _ladder(best: Candidate) -> tuple[list[Candidate], float]:
    """Ever larger models on one scale, and how much the errors' law inflates their gains."""
    search, fit, bench = best.search, best.judge.bench.sample.fit, best.judge.bench
    inflation = 1.0
    if bench.dispersion is None or not fit.dependence.is_independent:
        inflation = search.gram.variance_ratio(
            search.target, best.terms, fit.dependence.units(fit.nobs)
        )
    full = search.best(inflation, best.tried.specification) if inflation > 1.2 else best.tried
    if full.specification == TYPED and best.scale.is_own:
        full = next(iter(search.single_moves()), full)
    strictness = _SHARE_OF_GAIN * _gain(best) / search.column_cost
    steps = [search.best(strictness)] if strictness > 1.5 * inflation else []
    pruned = search.pruned(full, _PRUNING * inflation)
    steps += [search.narrowed(pruned), pruned, full]
    distinct = {
        one.specification: one
        for one in steps
        if one.specification != TYPED or not best.scale.is_own
    }
    ordered = sorted(distinct.values(), key=lambda one: (one.n_added, one.specification.n_changes))
    return [best if one == best.tried else replace(best, tried=one) for one in ordered], inflation


def _is_usable(one: Candidate) -> bool:
    """Whether it can be fitted and written, and is no polynomial through a few far rows."""
    return (
        one.searched_fits is not None
        and one.parts is not None
        and (one.error < 1.05 or not one.scale.is_own)
    )


def _chosen(best: Candidate) -> Candidate | None:
    """The simplest short model on its scale that passes, or else that has most of the gain."""
    ladder, inflation = _ladder(best)

    def may_pass(one: Candidate) -> bool:
        spare = 3 * (best.tried.n_added - one.tried.n_added)
        return (
            one.is_short
            and one.tried.deviance - best.tried.deviance < _HOPELESS * inflation + spare
        )

    passing = (one for one in ladder if may_pass(one) and _is_usable(one) and one.passes)
    short = [one for one in ladder if one.is_short] or ladder[:1]
    most = (one for one in short if _gain(one) >= _MOST * _gain(short[-1]))
    # If it is rejected either way, a log that does half as well is the easier to read.
    most = (replace(one, tried=one.search.with_logs(one.tried, 0.5)) for one in most)
    singles = (replace(best, tried=one) for one in _single_moves(best))
    return next(chain(passing, filter(_is_usable, chain(most, short, singles))), None)


def _single_moves(best: Candidate) -> Iterator[Tried]:
    """The best few, and the best that add no column, as those extrapolate least."""
    moves = best.search.single_moves() if best.scale.is_own else []
    yield from sorted(
        moves[:3] + [one for one in moves if one.n_added <= 0][:5], key=best.search.score
    )


def _chosen_and_written(best: Candidate) -> Candidate | None:
    """Searches again whenever a term proves impossible to write."""
    banned = best.judge.bench.banned
    for _ in range(4):
        n_banned, chosen = len(banned), _chosen(best)
        if len(banned) == n_banned:
            break
        best = _best_on(_first_look(best.judge, best.scale) or best)
    return chosen


def _by_estimated_weights(judge: Judge) -> Candidate | None:
    """The best model by weighted least squares, for a departure that noisy rows hide."""
    bench, fit = judge.bench, judge.bench.sample.fit
    factors = variance_factors(fit) if judge.rescanner.is_refined else None
    if factors is None or fit.index_fit is None:
        return None
    gram = bench.gram_at(fit.index_fit, factors)
    gram.add_target("y", fit.index_fit.working_outcome)
    search = bench.search(gram)
    return _chosen(Candidate(judge, _OWN, search, search.best()))


def _on_own_scale(best: Candidate) -> list[Candidate]:
    chosen = _chosen_and_written(best)
    if chosen is None or (_gain(best) < _HOPELESS and not chosen.passes):
        weighted = _by_estimated_weights(best.judge)
        chosen = (
            weighted if weighted is not None and (weighted.passes or chosen is None) else chosen
        )
    if chosen is None or chosen.passes:
        return [] if chosen is None else [chosen]
    # With no short model passing, a longer one is shown for whoever wants to predict.
    longer = replace(best, tried=best.search.best(0.7, best.tried.specification))
    options = {one.tried.specification: one for one in (longer, best)}
    options.pop(chosen.tried.specification, None)
    lowest = min(
        (one for one in options.values() if one.parts is not None),
        key=lambda one: one.error,
        default=None,
    )
    if lowest is None or not (
        lowest.error < 0.995 * chosen.error or (lowest.passes and lowest.error < 1)
    ):
        return [chosen]
    is_next_step = lowest.is_short and lowest.tried.n_added <= chosen.tried.n_added + 2
    return [lowest, chosen] if is_next_step and lowest.passes else [chosen, lowest]


def _is_better(other: Candidate, own: Candidate | None) -> bool:
    """Whether a model on another scale should come before the best on the user's own."""
    if own is None:
        return _gain(other) > 0 and (other.passes or other.error < 1)
    fewer = own.tried.n_added - other.tried.n_added
    if own.passes and other.passes:
        if fewer:
            # A scale is itself a choice, so saving a column or two does not excuse a worse fit.
            is_as_good = fewer > 2 or other.score < own.score
            return fewer > 0 and is_as_good and other.error < 1.15 * own.error
        return other.score < own.score and other.error < 1.05 * own.error
    if own.passes:
        return fewer > 3 and other.score < own.score and other.error < 1.1 * own.error
    if other.passes:
        return other.error < 1.05
    return other.score < own.score and other.error < (own.error if other.scale.is_unusual else 1)


def _rivals(judge: Judge, own: Candidate) -> list[Candidate]:
    """The other scales that are worth a search, by a first look at each."""
    looks = (
        _first_look(judge, scale) for scale in other_scales(judge.bench.model, judge.bench.speller)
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


def alternatives(judge: Judge) -> list[Candidate]:
    """At most four better models, the recommended one first. Empty if no change helps."""
    look = _first_look(judge, _OWN)
    assert look is not None
    best = _relinearised(_best_on(look))
    own, others = _on_own_scale(best), list[Candidate]()
    for rival in _rivals(judge, look):
        is_spare = (
            rival.scale.family is not None and others and others[0].score < rival.score - _HOPELESS
        )
        if len(others) >= 4 - max(len(own), 1):
            break
        if is_spare:  # it is listed as the way to keep the mean, and needs no search of its own
            found: Candidate | None = replace(
                rival, tried=rival.search.tried(others[0].tried.specification)
            )
        else:
            searched = _best_on(rival)
            is_hopeless = (
                own
                and searched.score > own[0].score + 8
                and searched.tried.n_added >= own[0].tried.n_added
            )
            found = None if is_hopeless else _chosen_and_written(_relinearised(searched))
        if (
            found is not None
            and found.fits is not None
            and found.parts is not None
            and (found.error < 1 or found.passes)
        ):
            others.append(found)
    others.sort(key=lambda one: (not one.passes, one.tried.n_added * one.passes, one.score))
    leading = [one for one in others if _is_better(one, own[0] if own else None)][:1]
    return [*leading, *own, *(one for one in others if one not in leading)]


def far_better_scale(judge: Judge) -> list[Candidate]:
    """Another scale for a model that passes, if it plainly fits and predicts much better."""
    bench = judge.bench
    scales = [
        _OWN,
        *(one for one in other_scales(bench.model, bench.speller) if one.family is None),
    ]
    look = min(
        filter(None, (_first_look(judge, scale) for scale in scales)), key=lambda one: one.score
    )
    if _gain(look) < max(25, 0.5 * bench.sample.fit.nobs):
        return []
    chosen = _chosen_and_written(_best_on(look))
    return [chosen] if chosen is not None and chosen.passes and chosen.error < 0.8 else []
