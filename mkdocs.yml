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
            heading_level: 2

nav:
  - Home: index.md
  - Tutorials:
      - Reproduce the paper: paper.md
      - From gmsh to a web page: heat-sink.md
      - Your own PDE: own-pde.md
      - Your own weak form: own-form.md
      - Your own network: own-network.md
      - Compare your model with others: comparing.md
      - Your own data: own-data.md
      - From a 2D mesh to ParaView: own-mesh.md
      - Gallery: gallery.md
  - How-to guides:
      - Install: installing.md
      - Use a mesh: meshes.md
      - Add sources and outputs: outputs.md
      - Vary coefficients: parameters.md
      - Elasticity, waves and several fields: components.md
      - Coefficient fields: fields.md
      - Nonlinear equations: nonlinear.md
      - Monte Carlo, inversion and Green's function: uses.md
      - Import your files: importing.md
      - Export a model: export.md
      - Run a study: workflow.md
      - Use a Slurm cluster: cluster.md
  - Reference:
      - The problem file: problems.md
      - Commands: commands.md
      - Python: python.md
      - Python, in detail: api.md
      - The config: config.md
      - File formats: formats.md
      - Glossary: glossary.md
  - Explanation:
      - The method: method.md
      - How the solver finds its mesh: solver.md
      - How the models are fitted: fitting.md
      - How wrong is a prediction?: errors.md
      - Results: results.md
      - Benchmarks: benchmarks.md
      - Development: development.md
