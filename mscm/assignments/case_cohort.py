"""Assignment 2: the first assignment's design in a large cohort, measured only in the cases and a subcohort."""

from functools import partial

import numpy as np
import pandas as pd

from ..estimators.case_cohort import case_cohort_cox
from ..estimators.cox import cox
from .assignment import Answer, Assignment, Draws, Tables, as_cohort
from .clinic import build, records, weigh
from .untidy import export, spreadsheet, tidy

SIZE, SUBCOHORT = 16_000, 1600
as_sample = partial(as_cohort, subcohort="subcohort", cohort_size=SIZE)


def files(rng: Draws, effect: float) -> dict[str, bytes]:
    columns, visits = records(rng, SIZE, effect, mean_life=9125)
    patients = pd.DataFrame(columns)
    member = rng.permutation(SIZE) < SUBCOHORT
    case = patients["Status"].str.lower() == "dead"
    measured = pd.Series(visits["patient"]).isin(patients["Patient"][member | case])
    return {
        "patients.csv": spreadsheet("Cohort register", columns | {"Subcohort": np.where(member, "x", "")}),
        "assays.csv": export(rng, {name: values[measured.to_numpy()] for name, values in visits.items()}),
    }


def sampled_rows(tables: Tables) -> pd.DataFrame:
    patients, assays = map(tidy, tables)
    patients = patients.assign(subcohort=patients["subcohort"].notna().astype(int))
    return build(patients[patients["patient"].isin(assays["patient"])], assays).data


def sound(tables: Tables) -> list[Answer]:
    sample = as_sample(sampled_rows(tables))
    return [
        Answer.of(case_cohort_cox(sample, "treated", weights=weights, method=method))
        for weights in (weigh(sample), weigh(sample, numerator=None))
        for method in ("self-prentice", "prentice", "lin-ying")
    ]


def mistakes(tables: Tables) -> dict[str, Answer]:
    rows = sampled_rows(tables)
    sample, pretended, members = as_sample(rows), as_cohort(rows), as_cohort(rows[rows["subcohort"] == 1])
    fits = {
        "sample as cohort": cox(pretended, "treated", weights=weigh(pretended)),
        "no weights": case_cohort_cox(sample, "treated"),
        "adjusted": case_cohort_cox(sample, "treated + symptoms + marker"),
        "subcohort only": cox(members, "treated", weights=weigh(members)),
    }
    return {name: Answer.of(fit) for name, fit in fits.items()}


ADVICE = {
    "sample as cohort": "analysing the sample as if it were a cohort, although it holds every death and few survivors. "
    "Give Cohort subcohort= and cohort_size=, fit the weights on that, and use case_cohort_cox.",
    "no weights": "allowing for the sampling but not for confounding. Pass treatment weights to case_cohort_cox.",
    "adjusted": "a model that adjusts for the symptoms and the marker, which treatment changes. Put them in the "
    "weights' denominator only.",
    "subcohort only": "the subcohort alone. That is valid, but throws away most of the deaths. Keep every case, and "
    "use case_cohort_cox.",
}

ASSIGNMENT = Assignment("hazard ratio", True, (0.35, 0.7), files, sound, mistakes, ADVICE)
