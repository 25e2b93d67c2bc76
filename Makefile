# robosuite needs numpy 1, which has no wheels after Python 3.12.
PYTHON ?= $(shell for name in python3 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))' 2>/dev/null \
	&& echo $$name && break; done)
BIN := .venv/bin
# pip would compile on one core, and a great deal that is never imported.
PIP := $(BIN)/pip install --no-compile
COMPILE := $(BIN)/python -m compileall -qq -j0 -x '/(tests|plotly|_inductor|onnx)/' .venv/lib || true

.PHONY: run test lint bench soak memory pages results readers types

run: .venv/installed  ## Start everything. Options go in ARGS, as in ARGS="--port 9000".
	@scripts/system-packages $(BIN)/python graphics
	@exec $(BIN)/thriftyweb up $(ARGS)

test: .venv/installed-dev
	@scripts/system-packages $(BIN)/python graphics browser servers
	@[ "$$(uname)" = Linux ] || $(BIN)/playwright install chromium
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/installed-dev node_modules/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	THRIFTY_HOME=.venv/lint-home $(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	npx tsc --checkJs

bench: .venv/installed
	for name in step render latency train; do $(BIN)/thriftyweb bench $$name || exit; done

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak

memory: .venv/installed-dev
	$(BIN)/python -m benchmarks.memory

pages: .venv/installed
	$(BIN)/python -m benchmarks.pages

results: .venv/installed
	$(BIN)/python -m benchmarks.results $(ARGS)

readers: .venv/installed  # LeRobot needs Python 3.12. robomimic's own pins are only for training.
	python3.12 -m venv .venv/readers
	.venv/readers/bin/pip install --quiet 'lerobot[dataset]==0.7.1' h5py imageio matplotlib psutil six tensorboardX termcolor
	.venv/readers/bin/pip install --quiet --no-deps robomimic==0.3.0
	HF_HUB_OFFLINE=1 .venv/readers/bin/python scripts/check_exports.py $(BIN)/thriftyweb

types: .venv/installed
	$(BIN)/python scripts/generate_message_types.py

.venv/installed: requirements.txt pyproject.toml
	@[ -n "$(PYTHON)" ] || { echo "ThriftyWeb needs Python 3.11 or 3.12. Install one, or name it: make PYTHON=/path/to/python" >&2; exit 1; }
	@scripts/system-packages $(PYTHON) build
	$(PYTHON) -m venv .venv
	$(PIP) -r requirements.txt
	$(PIP) --quiet --no-deps --editable .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(PIP) --quiet -r requirements.txt -r requirements-dev.txt
	@$(COMPILE)
	@touch $@

node_modules/installed: package-lock.json .venv/installed
	@scripts/system-packages $(BIN)/python node
	npm ci --no-audit --no-fund
	@touch $@
