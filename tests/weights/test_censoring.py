import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import mscm
from tests.tables import cohort_of, put


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ("end", [1, 1, 4 / 3, 1, 4 / 3]),  # 1 loss in the 4 rows without a death; only earlier rows count
        ("start", [0, 5 / 4, 25 / 16, 5 / 4, 25 / 16]),  # 1 loss in all 5 rows; the current row counts too
    ],
)
def test_both_timings_by_hand(timing, expected):
    table = pd.DataFrame({"id": [1, 2, 2, 3, 3], "t": [0, 0, 1, 0, 1], "lost": [1, 0, 0, 0, 0], "d": [0, 0, 1, 0, 0]})
    cohort = mscm.Cohort(table, id="id", time="t", event="d")
    assert list(mscm.censoring_weights(cohort, "lost ~ 1", timing=timing).to_series()) == approx(expected)


@pytest.mark.parametrize("timing", ["end", "start"])
def test_against_statsmodels(visits, timing):
    rows = visits[visits.event == 0] if timing == "end" else visits
    above, below = (1 - smf.logit(f, rows).fit(disp=False).predict(visits) for f in ("lost ~ a", "lost ~ a + x"))
    product = (above / below).groupby(visits.id).cumprod()
    expected = product.groupby(visits.id).shift(fill_value=1) if timing == "end" else product * (1 - visits.lost)
    weights = mscm.censoring_weights(cohort_of(visits), "lost ~ a + x", "lost ~ a", timing=timing)
    assert list(weights.to_series()) == approx(list(expected), rel=1e-8)


def test_unseen_rows_leave_the_outcome_model_even_after_truncation(visits):
    weights = mscm.censoring_weights(cohort_of(visits), "lost ~ x", timing="start").truncate(0.1, 0.9)
    seen = visits.assign(w=weights.to_series()).query("lost == 0")
    assert weights.summary().loc["all rows", ["rows", "min"]].tolist() == [len(seen), seen.w.min()]
    fit = mscm.pooled_logistic(cohort_of(visits), "a", weights=weights)
    assert list(fit.params) == approx(list(mscm.pooled_logistic(cohort_of(seen), "a", weights="w").params))


def test_weights_repair_informative_drop_out():
    # Half the people are frail: they die at 20% a period against 2%, and leave at 30% against 2%.
    rng, n, periods = np.random.default_rng(0), 20_000, 6
    frail = rng.random(n) < 0.5
    death, loss = rng.geometric(np.where(frail, 0.2, 0.02)), rng.geometric(np.where(frail, 0.3, 0.02))
    people = pd.DataFrame({"id": range(n), "frail": frail, "death": death, "loss": loss})
    table = people.merge(pd.DataFrame({"stop": range(1, periods + 1)}), how="cross").query(
        "stop <= death and stop <= loss"
    )
    table = table.assign(start=table.stop - 1, event=table.stop == table.death)
    cohort = cohort_of(table.assign(lost=(table.stop == table.loss) & ~table.event))
    truth = (0.8**periods + 0.98**periods) / 2
    weighted = mscm.kaplan_meier(cohort, weights=mscm.censoring_weights(cohort, "lost ~ frail")).at(periods).iloc[0]
    assert weighted.survival == approx(truth, abs=3 * weighted.se)
    assert mscm.kaplan_meier(cohort).at(periods).survival[0] > truth + 10 * weighted.se


def test_no_losses_give_weight_one(eight):
    assert (mscm.censoring_weights(cohort_of(eight.assign(lost=0)), "lost ~ a").to_series() == 1).all()


def test_one_row_a_person_warns(visits):
    with pytest.warns(mscm.MscmWarning, match="every weight is 1"):
        mscm.censoring_weights(cohort_of(visits.groupby("id").tail(1)), "lost ~ x")


def test_an_improbable_stay_warns(visits):
    table = put(visits.assign(x=visits.x + 4 * visits.lost), 0, "x", 8.0)
    with pytest.warns(mscm.MscmWarning, match="staying in the study.*near zero for person 1,"):
        mscm.censoring_weights(cohort_of(table), "lost ~ x")


@pytest.mark.parametrize(
    ("row", "message"),
    [(8, "'lost' is 1 before the last row of person P5"), (2, "both end the follow-up of person P1")],
)
def test_impossible_marks(eight, row, message):
    with pytest.raises(mscm.DataError, match=message):
        mscm.censoring_weights(cohort_of(put(eight.assign(lost=0), row, "lost", 1)), "lost ~ a")
