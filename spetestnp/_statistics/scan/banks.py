"""Lists the banks of features that suit a fit."""

from collections.abc import Collection
from dataclasses import replace

from . import special_features
from .conventions import ScanConventions
from .features import Departure, FeatureBank, general_banks, product_banks
from .pair_screen import screened_pairs
from .scanned_fit import ScannedFit


def banks_for(
    fit: ScannedFit, conventions: ScanConventions, only: Collection[Departure] | None
) -> list[FeatureBank]:
    """Every bank, or the features of `only` some departures, whatever the caps on products."""
    banks = [*general_banks(fit, conventions), *special_features.event_study_banks(fit)]
    if fit.dependence.is_pooled:
        banks.append(special_features.single_term_bank(fit))
    if fit.is_held_out:
        banks += special_features.prediction_banks(fit)
    banks += special_features.time_banks(fit)
    if conventions.scans_fixed_parts:
        banks += special_features.season_banks(fit)
        banks += special_features.fixed_part_banks(fit)
    if only is None:
        return [*banks, *screened_pairs(fit, is_screened=conventions.screens_pairs)]
    named = [
        replace(bank, sets=[wanted for wanted in bank.sets if wanted.departure in only])
        for bank in banks
    ]
    products = [departure for departure in only if departure.kind == "interaction"]
    return [*named, *product_banks(fit, products)]
