# Conda supplies Python and pip; pip installs gbcore at the pinned versions:
#   conda env create -f environment.yml && conda activate gbcore
#   python -m pip install -c constraints.txt -e ".[lab]"
# binder/environment.yml is a copy, and there binder/postBuild calls pip.
name: gbcore
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
