# Needs only Python 3.11 or later. uv is taken from the PATH, or installed into .tools/.
PYTHON ?= python3
UV := $(or $(shell command -v uv 2>/dev/null),.tools/bin/uv)
RUN := $(UV) run --locked

.PHONY: book test lint clean

book: | $(UV)
	$(RUN) jupyter-book build . --all -W -n --keep-going

test: | $(UV)
	$(RUN) pytest

lint: | $(UV)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

clean:
	rm -rf _build

# Some systems ship Python with pip but without venv, and some the other way round.
.tools/bin/uv:
	($(PYTHON) -m venv .tools && .tools/bin/python -m pip install --quiet uv) \
	|| (rm -rf .tools && $(PYTHON) -m pip install --quiet --target .tools uv) \
	|| (echo "This Python has neither venv nor pip. Install one (Debian, Ubuntu: apt install python3-venv)." && false)
