"""statsmodels' result of a prediction, for a weighted fit that may not know a new row's noise."""

from typing import Any

import pandas as pd
from statsmodels.regression.linear_model import PredictionResults

from ..._types import Array


class Prediction(PredictionResults):
    """Where the noise is None, statsmodels would take every new row's weight to be one."""

    def __init__(
        self, mean: Array, variances: Array, noise: Any, freedom: int | None, labels: Any
    ) -> None:
        law = "norm" if freedom is None else "t"
        labels = labels if isinstance(labels, pd.Index) else None
        super().__init__(mean, variances, noise, freedom, law, labels)

    @property
    def se_obs(self) -> Any:
        if self.var_resid is None:
            raise ValueError(
                "weights is missing, so a new observation's variance is unknown. Pass the new "
                "rows' weights to get_prediction."
            )
        return super().se_obs

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        if self.var_resid is not None:
            return super().summary_frame(alpha)
        low, high = self.conf_int(alpha=alpha).T
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        return pd.DataFrame(
            columns | {"mean_ci_lower": low, "mean_ci_upper": high}, self.row_labels
        )
