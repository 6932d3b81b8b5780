# Each target installs what it needs into a virtual environment, and changes nothing outside it.

SUPPORTED := import sys; sys.exit(not (3, 10) <= sys.version_info < (3, 14))
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python3.10; do \
	$$python -c '$(SUPPORTED)' 2>/dev/null && echo $$python && break; done)
VENV ?= .venv
PINS ?= --constraint .ci/constraints.txt
PYTEST_ARGS ?= -n 2 --dist worksteal

PYTHON310 ?= python3.10
PYTHON312 ?= python3.12
MATRIX ?= .venv-matrix
JAZZY := $(MATRIX)/jazzy-nodes
# The extra that has the ROS wheels.
ROS ?= ros
LOWEST := $(shell sed -nE 's/^ +"([A-Za-z]+)>=([0-9.]+).*/\1==\2/p' setup.py)
NODE_TESTS := $(addprefix test/ros/test_,faults.py mission.py scans.py)

# The environment has its own ROS, whose libraries must not mix with those of a sourced one.
ifdef AMENT_PREFIX_PATH
unexport AMENT_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Or each node that a test starts would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow lint pytest jazzy bench matrix matrix-humble matrix-jazzy matrix-newest
.NOTPARALLEL:

demo: $(VENV)/.has-ros
	@mkdir -p out
	$(VENV)/bin/ltl-cbf run case_study --sim --csv out/case_study.csv --plot out/case_study.png

# The linters use the core that is idle while Jazzy's wheels are installed.
# Node tests that have passed on Jazzy are not repeated.
test: $(VENV)/.has-test
	$(MAKE) lint & $(MAKE) jazzy; jazzy=$$?; wait $$! && exit $$jazzy
	$(MAKE) pytest PYTEST_ARGS="$(PYTEST_ARGS) -m 'not slow' \
		$$(test -d $(JAZZY) && echo $(NODE_TESTS:%=--ignore %))"

slow:
	$(MAKE) pytest PYTEST_ARGS="$(PYTEST_ARGS) -m slow"

lint: $(VENV)/.has-test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

pytest: $(VENV)/.has-test
	$(VENV)/bin/python -m pytest $(PYTEST_ARGS)

# The nodes on Jazzy's own rclpy, wherever it has wheels for this Python.
jazzy: $(VENV)/.has-test
	@if $(VENV)/bin/pip install -qq --dry-run --ignore-installed ros-jazzy-rclpy; \
	then $(MAKE) pytest VENV=$(JAZZY) ROS=jazzy PYTEST_ARGS="-n 3 $(NODE_TESTS)"; \
	else echo "Skipped: there are no wheels of Jazzy's rclpy for this Python."; fi

bench: $(VENV)/.has-bench
	$(VENV)/bin/python -m benchmarks $(BENCH_ARGS)

# The tests on the lowest versions that setup.py allows, which include those of Ubuntu 22.04
# (Humble); on Jazzy's rclpy with the libraries of 24.04; and on the newest.
# Two of their versions have no wheel for their Python: PyYAML 5.4, and 24.04's matplotlib 3.6.
matrix: matrix-humble matrix-jazzy matrix-newest

matrix-humble:
	$(MAKE) pytest VENV=$(MATRIX)/humble PYTHON=$(PYTHON310) PINS="$(LOWEST:PyYAML%=PyYAML==6.0)"

matrix-jazzy:
	$(MAKE) pytest VENV=$(MATRIX)/jazzy PYTHON=$(PYTHON312) ROS=jazzy \
		PINS="numpy==1.26.4 scipy==1.11.4 matplotlib==3.7.5 pillow==10.2.0 shapely==2.0.3"

matrix-newest:
	$(MAKE) pytest VENV=$(MATRIX)/newest PYTHON=$(PYTHON312) PINS="'numpy>=2'"

# An older pip spends many minutes on the dependencies of the ROS wheels.
$(VENV)/.has-%: setup.py .ci/constraints.txt | $(VENV)/bin/pip
	@echo "Installing the libraries into $(VENV); the first time takes about a minute."
	@$(VENV)/bin/pip install -qq --upgrade pip
	@$(VENV)/bin/pip install -qq --no-compile $(PINS) --editable ".[$(ROS),web,$*]"
	@touch $@

$(VENV)/bin/pip:
	$(if $(PYTHON),,$(error Spot needs Python 3.10 to 3.13; name one with PYTHON=/path/to/python))
	$(PYTHON) -m venv $(VENV)
