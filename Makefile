# `make book` and `make test` download no data and change no tracked file.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.installed

# Notebooks start the kernel called "python", which must be this environment's.
export PATH := $(BIN):$(PATH)
export MSIBOOK_PROGRESS ?= 0
# The notebooks run in their own folders, so these must not be relative.
ifdef MSIBOOK_DATA
export MSIBOOK_DATA := $(abspath $(MSIBOOK_DATA))
endif
ifdef MSIBOOK_TEST_FILES
export MSIBOOK_TEST_FILES := $(abspath $(MSIBOOK_TEST_FILES))
endif

.PHONY: book pdf figures test test-package test-notebooks test-site test-oldest students lint data install clean

book: $(READY)
	$(BIN)/jupyter-book build --warningiserror --keep-going .
	@echo "Open $(CURDIR)/_build/html/index.html"

# Needs Chromium: on the PATH, or from `playwright install chromium`.
pdf: book
	$(BIN)/python scripts/pdf.py _build/html _build/msibook.pdf

figures: $(READY)
	$(BIN)/python scripts/figures.py _build/figures

test: test-package test-notebooks

test-package: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

test-notebooks: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadscope \
		--nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg \
		$(wildcard book/*/*.ipynb)

# Needs `make book` first, and Chromium.
test-site: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal \
		tests/book/test_pdf.py tests/book/test_site.py

# Needs Python 3.11, since some of these versions have no wheels for a later one.
test-oldest: .venv-oldest/.installed
	OMP_NUM_THREADS=1 .venv-oldest/bin/python -m pytest -q tests/test_smoke.py

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) scripts/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/constraints.txt \
		--editable . hypothesis pytest
	touch $@

students: $(READY)
	$(BIN)/python scripts/student_notebooks.py students

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

data: $(READY)
	MSIBOOK_PROGRESS=1 $(BIN)/python -m msibook.datasets

install: $(READY)

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

clean:
	rm -rf _build
