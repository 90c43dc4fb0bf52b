"""Lets a linearmodels refit, which is made from columns, predict from a frame as its fit could."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...._inputs.named_design import NamedDesign
from ...null_model import NullModel
from ..refitting import Revision


@dataclass(frozen=True)
class Predictor:
    """Takes the place of a model's `predict`, and makes the columns for `data` itself."""

    new: Any  # the model
    formula: str  # the typed one
    typed: pd.DataFrame  # its columns
    other_variables: dict[str, pd.Series]  # the variables that those do not show
    revision: Revision

    @classmethod
    def of(cls, old: Any, new: Any, model: NullModel, revision: Revision) -> "Predictor":
        typed = pd.DataFrame(model.regressors, columns=list(model.regressor_names))
        typed = typed.iloc[:, : old.exog.shape[1]]
        shown = dict(_variables(typed))
        unshown = (name for name in revision.variables if name not in shown)
        known = {name: model.rows.column(name, "x") for name in unshown if name in model.rows.names}
        return cls(new, model.formula, typed, known, revision)

    def __call__(self, params: Any, *, data: Any = None, **arguments: Any) -> Any:
        if data is None:
            return type(self.new).predict(self.new, params, **arguments)
        from linearmodels.iv._utility import IVFormulaParser
        from linearmodels.panel.model import PanelFormulaParser

        context = {"np": np, **(arguments.get("context") or {})}
        is_panel = not hasattr(self.new, "endog")
        parser: Any = (PanelFormulaParser if is_panel else IVFormulaParser)(
            self.formula, data, context=context
        )
        typed = pd.DataFrame(index=data.index) if parser.exog is None else parser.exog
        if list(typed.columns) != list(self.typed.columns):
            raise ValueError(
                "data gives the formula other columns than the fit had. Give each categorical the "
                "dtype category, with all of its levels."
            )
        # Beneath the fit's own rows, the new ones get the same codes for their categories.
        stacked, flat = pd.concat([self.typed, typed], ignore_index=True), data.reset_index()
        variables = dict(_variables(stacked))
        for name, values in self.other_variables.items():
            variables[name] = pd.concat([values, flat[name]], ignore_index=True)
        added = self.revision.added_for(variables, stacked.to_numpy(float))[len(self.typed) :]
        columns = pd.DataFrame(added, columns=self.revision.added.columns)
        exog = self.revision._replace(added=columns).design(typed)
        stages = {} if is_panel else {"endog": parser.endog}
        return type(self.new).predict(self.new, params, exog=exog, **stages)


def _variables(typed: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    design = NamedDesign.of(typed.to_numpy(float), list(typed.columns))
    return design.variables(without_effects=False)
