import re
from pathlib import Path

import mscm

ROOT = Path(__file__).parents[1]


def test_the_readmes_examples_print_what_it_shows(capsys):
    examples = re.findall(
        r"```python\n(.*?)```\n\n```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )
    assert len(examples) == 2
    names = {}
    for code, shown in examples:
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r"\.\. auto\w+:: mscm\.(\w+)", (ROOT / "book/reference/api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(mscm.__all__)


def test_every_public_function_has_an_example():
    modules = (mscm, mscm.simulate, mscm.published, mscm.teaching)
    functions = [value for module in modules for name in module.__all__ if callable(value := getattr(module, name))]
    assert [f.__name__ for f in functions if not isinstance(f, type) and ">>>" not in f.__doc__] == []
