# Each target does its own set-up. In a shell with ROS 2 sourced, that ROS is used; otherwise pip supplies one.
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

ifeq ($(shell python3 -c "import rclpy, tf2_ros" 2>/dev/null && echo found),found)
PYTHON ?= python3
EXTRAS := test
VENV_OPTIONS := --system-site-packages
FITS := True
# pip would upgrade NumPy for its own newest OpenCV, and apt's SciPy and cv_bridge cannot load under NumPy 2.
PINS = $(foreach name,numpy scipy,$(shell $(PYTHON) -c "import $(name); print('$(name)==' + $(name).__version__)" 2>/dev/null))
else
EXTRAS := ros,test
FITS := (3, 10) <= sys.version_info[:2] <= (3, 13) and (sys.platform, platform.machine()) == ('linux', 'x86_64')
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python3.10; do \
	$$python -c "import ensurepip, platform, sys; sys.exit(not ($(FITS)))" 2>/dev/null && echo $$python && exit; \
	done; echo python3)
endif

define NO_FIT
The ROS 2 wheels need CPython 3.10 to 3.13 on x86-64 Linux, and '$(PYTHON)' is not that. To get one:
  uv python install 3.12 && make PYTHON="$$(uv python find 3.12)"
Or source ROS 2 Humble or newer first, on any processor. Without ROS, `pip install .` gives `vo_ros run`.
endef
export NO_FIT

.PHONY: setup demo lint quick test
setup: .venv/installed

demo: setup
	$(BIN)/vo_ros demo

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# For use between commits: no live node, no real recording, and none of the tests that are marked slow.
quick: lint
	$(PYTEST) -q -m "not slow"

test: lint
	$(PYTEST)

$(BIN)/pip:
	@$(PYTHON) -c "import platform, sys; sys.exit(not ($(FITS)))" || { echo "$$NO_FIT" >&2; exit 1; }
	@$(PYTHON) -c "import ensurepip" 2>/dev/null || \
		{ echo "$(PYTHON) cannot make a venv. Run: sudo apt install $(notdir $(PYTHON))-venv" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV_OPTIONS) .venv

.venv/installed: setup.py $(wildcard vo_ros/kernel/*.[ch]) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]" $(PINS)
	@touch $@
