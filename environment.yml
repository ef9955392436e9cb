# The workbench's ten packages, and Numba. pip then brings the rest of what pyproject.toml lists.
# tests/test_environment.py keeps the versions in step with it.
name: dsopt
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14  # The newest that is tested. The solvers' wheels lag behind each new Python.
  - jupyterlab>=4.2
  - cvxpy>=1.8
  - pyscipopt>=5.6
  - scip<10.1  # conda-forge's pyscipopt 6.2.1 allows SCIP 10.1, but can load only 10.0.
  - matplotlib>=3.9
  - seaborn>=0.13
  - ipywidgets>=8.1
  - papermill>=2.6
  - pytest>=8.2
  - nbval>=0.11
  - numba>=0.61
  - pip
  - pip:
      - mosek>=10.2  # conda-forge has no build of it. Without a licence, dsopt uses its open solvers.
      - --editable .[dev]
