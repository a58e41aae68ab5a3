"""Choose among settings as a user could: by predicting validation records, with no true modes."""

import pandas as pd

# The free run's score would reward chatter, since its modes are decoded from the scored outputs.
SCORE = "validation_prediction_bfr"
_WORST_SHORTFALL = 100.0


def ranked_settings(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each value of ``keys``, best first, with its mean ``shortfall``.

    That is how far its score falls short of the best on the same realisation. Realisations differ
    by more than good settings do, so their scores are compared in pairs.
    """
    scores = frame.reindex(columns=[SCORE])[SCORE]
    shortfall = scores.groupby(frame["run"]).transform("max") - scores
    bounded = frame.assign(shortfall=shortfall.fillna(_WORST_SHORTFALL).clip(0, _WORST_SHORTFALL))
    means = bounded.groupby(keys, sort=False)["shortfall"].mean()
    return means.sort_values(kind="stable").reset_index()
