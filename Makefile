PYTHON ?= $(shell python3.11 -V >/dev/null 2>&1 && echo python3.11 || echo python3)
BIN := .venv/bin

.PHONY: demo test lint install docs benchmark rehearsal mutants lock

demo: install
	$(BIN)/dynprov demo

# Each worker has a core, and more threads would only wait for one another. Freed memory is kept for reuse.
test: install
	POLARS_MAX_THREADS=1 OMP_NUM_THREADS=1 _RJEM_MALLOC_CONF=dirty_decay_ms:3000,narenas:1 \
	$(BIN)/pytest -n 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cd .links && ../$(BIN)/lint-imports ../pyproject.toml --no-cache --no-logo

docs: install
	$(BIN)/python docs/generate.py

benchmark: install
	$(BIN)/python -m benchmarks

rehearsal: install
	$(BIN)/python -m benchmarks.rehearsal

mutants: install
	PYTHONPATH=tests $(BIN)/python -m mutation

install: .venv/.installed

.venv/.installed: pyproject.toml requirements.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	touch $@

lock:
	$(BIN)/uv export --quiet --no-hashes --no-emit-project --no-header --no-annotate --all-extras -o requirements.txt
