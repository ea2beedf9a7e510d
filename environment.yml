# conda env create -f environment.yml, from the checkout. The ranges are those of pyproject.toml.
name: pgvarmion
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - beautifulsoup4>=4.15
  - h5py>=3.13
  - matplotlib-base>=3.10.7
  - meshio>=5.3.5
  - numpy>=2.0
  - onnx>=1.16
  - plotly>=6
  - psutil>=5.9
  - pydantic>=2.11,<3
  - pymetis>=2025.2
  - pytorch>=2.10
  - ruamel.yaml>=0.19.1
  - scipy>=1.14
  - tqdm>=4.66
  - typer>=0.18
  - xarray>=2025.1
  # The tests
  - h5netcdf
  - hypothesis
  - pandas
  - pytest>=8
  - pytest-xdist
  - pyyaml
  - radon
  - scikit-fem>=10
  - vtk>=9.7
  - pip
  - pip:
      - nutils>=9.2,<10
      - onnxruntime>=1.31
      - playwright
      - snakemake>=9.27,<10
      - snakemake-executor-plugin-slurm>=2.8,<2.9
      - treelog>=1.0
      - --editable .
