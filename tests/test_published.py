import pytest

import mscm


@pytest.mark.parametrize("name", mscm.published.names())
def test_every_table_loads_with_its_source(name):
    table = mscm.published.load(name)
    assert len(table) > 0
    assert "(20" in table.attrs["source"]


def test_the_rows_of_macs_table_2_that_contradict_themselves_are_the_ones_we_flag():
    table = mscm.published.load("macs_table2")
    error = (table.coef - 1.96 * table.se - table.lower).abs() + (table.coef + 1.96 * table.se - table.upper).abs()
    assert list(table.term[error > 0.01]) == list(table.term[table.note.str.contains("limit", na=False)])


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(mscm.DataError, match=mscm.published.names()[0]):
        mscm.published.load("table1")
