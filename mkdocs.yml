# The site that `./run docs` builds with Zensical, the successor of Material for MkDocs. It needs no network.
site_name: pgvarmion
site_description: Learn the solution operator of an elliptic PDE
use_directory_urls: false

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # With this name, it replaces a script that the theme would download.

extra_css: [assets/site.css]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - l2m4m:LaTeX2MathMLExtension  # turns LaTeX into MathML, which browsers draw without a script

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            heading_level: 3

nav:
  - Home: index.md
  - Install: installing.md
  - Research:
      - Reproduce the paper: paper.md
      - Inspect the HDF5 files: formats.md
      - Regenerate data on Slurm: cluster.md
      - Your own PDE: own-pde.md
      - Your own weak form: own-form.md
      - Your own network: own-network.md
      - Your own data: own-data.md
      - Compare models in a study: workflow.md
      - Monte Carlo, inversion and Green's function: uses.md
  - Engineering:
      - From gmsh to a web page: heat-sink.md
      - Use your own mesh: meshes.md
      - Add sources and outputs: outputs.md
      - Parameters, fields and nonlinear equations: coefficients.md
      - Elasticity, waves and several fields: components.md
      - Export a model: export.md
      - Gallery: gallery.md
  - Reference:
      - The problem file: problems.md
      - Commands: commands.md
      - Python: python.md
      - The config: config.md
      - Glossary: glossary.md
  - Explanation:
      - The method: method.md
      - Results: results.md
      - How the models are fitted: fitting.md
      - The solver: solver.md
      - How wrong is a prediction?: errors.md
      - Benchmarks: benchmarks.md
      - Development: development.md
