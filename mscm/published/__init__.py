"""The numbers that the papers printed, for setting beside our own."""

from importlib.resources import files

import pandas as pd

from ..errors import check_choice

__all__ = ["load", "names"]


def names() -> list[str]:
    """The tables that `load` can read.

    Examples
    --------
    >>> import mscm
    >>> "macs_table1" in mscm.published.names()
    True
    """
    return sorted(path.name.removesuffix(".csv") for path in files(__name__).iterdir() if path.name.endswith(".csv"))


def load(name: str) -> pd.DataFrame:
    """One published table, with its values as printed. Apparent misprints are kept, and explained in a ``note``.

    The table's ``attrs["source"]`` gives the citation and says what the columns hold.

    Examples
    --------
    >>> import mscm
    >>> float(mscm.published.load("macs_table1").set_index("analysis").loc["stabilised weights", "rate_ratio"])
    0.74
    """
    check_choice("name", name, names())
    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        source = file.readline().removeprefix("#").strip()
        table = pd.read_csv(file)
    table.attrs["source"] = source
    return table
