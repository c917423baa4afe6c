PYTHON ?= python3
# The Python for which the system's petsc4py and mpi4py are built.
MPI_PYTHON ?= /usr/bin/python3
BIN = .venv/bin
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)
APT = $(SUDO) apt-get update && $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y
# Gmsh's wheel for Linux links against these, even where it opens no window.
GMSH_LIBRARIES = libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1

.PHONY: demo test test-mpi test-lowest test-newest benchmark benchmark-mpi generated fortran

$(BIN)/weakform: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/tests-installed: $(BIN)/weakform
	$(BIN)/pip install --quiet --editable ".[test,adapt]"
	$(BIN)/python -c "import gmsh" || { $(APT) $(GMSH_LIBRARIES); }
	touch $@

demo: $(BIN)/weakform
	$(BIN)/weakform generate examples/poisson.py --output build/poisson.py
	$(BIN)/weakform solve examples/poisson.py --output build/poisson.vtu
	$(BIN)/weakform verify examples/poisson.py

# Hundreds of kernels are compiled, in half the time at -O1. The other test targets keep -O2.
test: .venv/tests-installed
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	WEAKFORM_CFLAGS=-O1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

# For the test of manufactured cases in Fortran, which skips without it.
fortran:
	$(APT) gfortran

generated: $(BIN)/weakform
	$(BIN)/python examples/regenerate.py

# Debian builds petsc4py against its own NumPy, so pip must keep that one. It is found through a
# link that libpetsc-real-dev sets.
.venv-mpi/installed: pyproject.toml
	$(MPI_PYTHON) -c "import petsc4py.PETSc, mpi4py, ensurepip" && command -v mpiexec || { \
		$(APT) python3-petsc4py libpetsc-real-dev python3-mpi4py python3-venv openmpi-bin; }
	$(MPI_PYTHON) -m venv --system-site-packages .venv-mpi
	.venv-mpi/bin/pip install --quiet --editable . pymetis pytest hypothesis \
		"numpy==$$($(MPI_PYTHON) -c 'import numpy; print(numpy.__version__)')"
	touch $@

test-mpi: .venv-mpi/installed
	.venv-mpi/bin/python -m pytest -q tests/mpi/ranks_test.py

# Without the extra `adapt`, since mmgpy needs a newer NumPy than the core does.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install --quiet --editable ".[test]" $$($(PYTHON) tests/lowest_versions.py)
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -q -n 2 --dist worksteal

# The environment is made afresh, so that pip takes the newest release of every dependency.
test-newest:
	@set -e; newest=$$($(PYTHON) tests/newest_python.py); [ -n "$$newest" ] || exit 0; set -x; \
	"$$newest" -m venv --clear .venv-newest; \
	.venv-newest/bin/pip install --quiet --editable ".[test,adapt]"; \
	OPENBLAS_NUM_THREADS=1 .venv-newest/bin/pytest -q -n 2 --dist worksteal

benchmark: $(BIN)/weakform
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --group benchmark
	$(BIN)/python benchmarks/run.py

benchmark-mpi: .venv-mpi/installed
	.venv-mpi/bin/python benchmarks/ranks.py
