# For conda, and for Windows, which has no make:
#   conda env create -f environment.yml
#   conda activate msibook
#   jupyter-book build .
name: msibook
channels:
  - conda-forge
dependencies:
  - python=3.12
  - jupyterlab
  - pip
  - pip:
      - --editable .[dev]
