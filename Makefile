# robosuite needs numpy 1, which has no wheels after Python 3.12.
PYTHON ?= $(shell for name in python3 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12)))' 2>/dev/null \
	&& echo $$name && break; done)
# LeRobot needs 3.12 or later. pyenv's own name for a version works only if that one is selected.
LEROBOT_PYTHON ?= $(or $(shell for name in python3.12 python3.13 python3 $${PYENV_ROOT:-$$HOME/.pyenv}/versions/3.1[23]*/bin/python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$name && break; done), \
	$(error LeRobot needs Python 3.12 or later. Install one, or name it: make LEROBOT_PYTHON=/path/to/python))
LEROBOT_TORCH := torch==2.14.1 torchvision==0.29.1
BIN := .venv/bin
# pip would compile on one core, and a great deal that is never imported.
PIP := $(BIN)/pip install --no-compile
COMPILE := $(BIN)/python -m compileall -qq -j0 -x '/(tests|plotly|_inductor|onnx)/' \
	.venv/lib thrifty robots thriftyweb worker || true

.PHONY: run docs tour start-up client test test-many faults fuzz lint bench load stop long-episode cameras growth soak memory pages review results metaworld readers policies rosbridge types pins fixture lab-policies so101 so101-check lerobot-tasks

run: .venv/installed  ## Start everything. Options go in ARGS, as in ARGS="--port 9000".
	@scripts/system-packages $(BIN)/python graphics
	@exec $(BIN)/thriftyweb up $(ARGS)

DIST ?= dist

client:  ## Build the light client's wheel into dist/. Any Python from 3.10 on will do.
	@rm -f $(DIST)/thriftyweb_robot-*.whl
	@python=$(or $(PYTHON),python3); \
	$$python -m pip --version >/dev/null 2>&1 || { tools=$$(mktemp -d) && trap 'rm -r "$$tools"' EXIT \
		&& $$python -m venv "$$tools" && python=$$tools/bin/python; } || exit; \
	"$$python" -m pip wheel --quiet --no-deps --wheel-dir $(DIST) ./client
	@ls $(DIST)/thriftyweb_robot-*.whl

test: .venv/installed-dev node_modules/installed
	@scripts/system-packages $(BIN)/python graphics browser servers
	@[ -e .venv/s3/bin/weed ] || ! command -v micromamba >/dev/null || \
		micromamba create --quiet --yes --prefix $(CURDIR)/.venv/s3 --channel conda-forge seaweedfs=4.18
	@[ "$$(uname)" = Linux ] || $(BIN)/playwright install chromium
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)
	@[ -n '$(ARGS)' ] || THRIFTY_TEST_MANY=1 $(BIN)/pytest --numprocesses 2 \
		tests/web/test_socket_*.py tests/web/test_jobs.py tests/web/test_pitfalls.py

test-many: .venv/installed-dev
	THRIFTY_TEST_MANY=1 $(BIN)/pytest --numprocesses 2 --dist loadfile tests/web

faults: .venv/installed-dev
	THRIFTY_TEST_KILLS=300 $(BIN)/pytest --capture no tests/system/test_chaos.py

fuzz: .venv/installed-dev
	for many in '' 1; do THRIFTY_TEST_MANY=$$many THRIFTY_TEST_FUZZ=15 $(BIN)/pytest \
		tests/web/test_fuzzing.py tests/web/test_bad_uploads.py tests/web/test_socket_unruly.py || exit; done

lint: .venv/installed-dev node_modules/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	THRIFTY_HOME=.venv/lint-home $(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	npx tsc --checkJs

docs: .venv/installed-dev  ## Build the manual into site/. A broken link or anchor fails it.
	$(BIN)/mkdocs build --strict

tour: .venv/installed-dev  ## Record the moving picture of the README.
	@scripts/system-packages $(BIN)/python graphics browser
	$(BIN)/python scripts/record_tour.py $(ARGS)

bench: .venv/installed
	for name in step render latency train; do $(BIN)/thriftyweb bench $$name || exit; done

load: .venv/installed
	for many in '' --many; do for robots in 400 800; do \
		$(BIN)/thriftyweb bench fleet --json --robots $$robots --drivers $$((robots / 10)) $$many || exit; \
	done; done

stop: .venv/installed-dev
	$(BIN)/python -m benchmarks.stop

long-episode: .venv/installed-dev
	$(BIN)/python -m benchmarks.long_episode $(ARGS)

cameras: .venv/installed  # On one thread. It goes on where it was stopped.
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.cameras $(ARGS)

growth: .venv/installed
	$(BIN)/python -m benchmarks.growth

start-up: .venv/installed
	$(BIN)/python -m benchmarks.start_up

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak

memory: .venv/installed-dev
	$(BIN)/python -m benchmarks.memory

pages: .venv/installed
	$(BIN)/python -m benchmarks.pages

review: .venv/installed-dev
	@scripts/system-packages $(BIN)/python graphics browser
	$(BIN)/python -m benchmarks.review $(ARGS)

results: .venv/installed
	$(BIN)/python -m benchmarks.results $(ARGS)

metaworld: .venv/installed-dev  ## It goes on where it was stopped. The tasks stay out of `make run`.
	$(PIP) --quiet --upgrade --no-deps --target .venv/metaworld-tasks ./examples/metaworld_tasks
	OMP_NUM_THREADS=1 PYTHONPATH=.venv/metaworld-tasks $(BIN)/python -m benchmarks.metaworld $(ARGS)
	$(BIN)/python -m benchmarks.results

READERS3 ?= .venv/readers3
READERS2 ?= .venv/readers2

readers: .venv/installed-dev $(READERS3)/bin/lerobot-train $(READERS2)/bin/lerobot-train  ## ARGS may name exports to check.
	$(BIN)/python scripts/check_exports.py --v3 $(READERS3) --v2 $(READERS2) $(ARGS)
	@[ -n '$(ARGS)' ] || { out=$$(mktemp -d) && trap 'rm -r "$$out"' EXIT && \
		THRIFTY_TEST_EXPORTS=$$out $(BIN)/pytest tests/system/test_every_part.py && \
		$(BIN)/python scripts/check_exports.py --v3 $(READERS3) --v2 $(READERS2) "$$out"/*; }

$(READERS3)/bin/lerobot-train:  # LeRobot needs Python 3.12. robomimic's own pins are only for training.
	$(LEROBOT_PYTHON) -m venv $(READERS3)
	@scripts/cpu-torch $(READERS3)/bin/python $(LEROBOT_TORCH)
	$(READERS3)/bin/pip install --quiet --no-deps robomimic==0.3.0
	$(READERS3)/bin/pip install --quiet 'lerobot[dataset]==0.7.1' h5py imageio matplotlib psutil six tensorboardX termcolor

$(READERS2)/bin/lerobot-train:  # The last LeRobot for v2.1 fails with later versions of these.
	$(PYTHON) -m venv $(READERS2)
	@scripts/cpu-torch $(READERS2)/bin/python torch==2.7.1 torchvision==0.22.1
	$(READERS2)/bin/pip install --quiet --only-binary av lerobot==0.3.3 'av<15' 'huggingface_hub<1' 'pandas<3' 'pyarrow<21'

LEROBOT ?= .venv/lerobot
WITH_TASKS := OMP_NUM_THREADS=1 PYTHONPATH=$(CURDIR):$(CURDIR)/.venv/metaworld-tasks

policies: lerobot-tasks client  ## ARGS="--out FOLDER" keeps the checkpoints and the server's data.
	$(WITH_TASKS) $(BIN)/python scripts/check_policies.py --lerobot $(LEROBOT) --wheel $(DIST)/thriftyweb_robot-*.whl $(ARGS)

lab-policies: lerobot-tasks  ## It goes on where it was stopped.
	$(WITH_TASKS) $(LEROBOT)/bin/python -m benchmarks.lab_policies blind whole act $(ARGS)
	$(WITH_TASKS) $(LEROBOT)/bin/python -m benchmarks.lab_policies.harder
	$(BIN)/python -m benchmarks.results

lerobot-tasks: .venv/installed-dev $(LEROBOT)/bin/lerobot-train
	$(PIP) --quiet --upgrade --no-deps --target .venv/metaworld-tasks ./examples/metaworld_tasks
	$(LEROBOT)/bin/pip install --quiet mujoco==3.8.1 imageio platformdirs plotly scipy
	$(LEROBOT)/bin/pip install --quiet --no-deps metaworld==3.1.2

so101: .venv/installed $(LEROBOT)/bin/thriftyweb-robot  ## An emulated SO-101. Try ARGS="--demonstrations 10".
	@scripts/system-packages $(BIN)/python graphics
	@exec $(BIN)/python -m scripts.so101 --lerobot $(LEROBOT) $(ARGS)

so101-check: .venv/installed-dev $(LEROBOT)/bin/thriftyweb-robot
	@scripts/system-packages $(BIN)/python graphics browser
	@[ -n '$(ARGS)' ] || $(LEROBOT)/bin/python scripts/check_so101_emulator.py --python $(BIN)/python
	$(BIN)/python -m scripts.so101.check --lerobot $(LEROBOT) $(ARGS)

$(LEROBOT)/bin/thriftyweb-robot: $(shell find client robots thrifty -name '*.py') | $(LEROBOT)/bin/lerobot-train
	$(LEROBOT)/bin/pip install --quiet 'lerobot[feetech,pyzmq-dep]' ./client

$(LEROBOT)/bin/lerobot-train:
	$(LEROBOT_PYTHON) -m venv $(LEROBOT)
	@scripts/cpu-torch $(LEROBOT)/bin/python $(LEROBOT_TORCH)
	$(LEROBOT)/bin/pip install --no-compile 'lerobot[dataset,accelerate-dep,diffusion]==0.7.1' msgspec simplejpeg

rosbridge: .venv/installed-dev  ## SOURCE is a checkout of rosbridge_suite's ros1 branch.
	scripts/check-rosbridge $(BIN)/python "$(SOURCE)" $(ARGS)

types: .venv/installed
	$(BIN)/python scripts/generate_message_types.py

pins: .venv/installed-dev
	DJANGO_SETTINGS_MODULE=tests.settings $(BIN)/python -m tests.promises.interface

fixture: .venv/installed-dev
	$(BIN)/python -m tests.promises.releases

.venv/installed: requirements.txt pyproject.toml
	@[ -n "$(PYTHON)" ] || { echo "ThriftyWeb needs Python 3.11 or 3.12. Install one, or name it: make PYTHON=/path/to/python" >&2; exit 1; }
	@scripts/system-packages $(PYTHON) build
	$(PYTHON) -m venv .venv
	@scripts/cpu-torch $(BIN)/python $$(grep ^torch== requirements.txt)
	$(PIP) -r requirements.txt
	$(PIP) --quiet --no-deps --editable .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(PIP) --quiet -r requirements.txt -r requirements-dev.txt
	$(PIP) --quiet --no-deps metaworld==3.1.2  # It pins an older MuJoCo than it needs.
	@$(COMPILE)
	@touch $@

node_modules/installed: package-lock.json .venv/installed
	@scripts/system-packages $(BIN)/python node
	npm ci --no-audit --no-fund
	@touch $@
