site_name: seek-bo
site_description: A nonstationary, explainable surrogate for BoTorch and Ax
theme: readthedocs
nav:
  - Getting started: index.md
  - Choosing options: options.md
  - Failures, earlier campaigns, fidelities: evidence.md
  - Planning from a table: command-line.md
  - Explaining and comparing: diagnostics.md
  - How it works: how-it-works.md
  - What is supported: supported.md
  - Troubleshooting: troubleshooting.md
  - Benchmarks: benchmarks.md
  - The paper, reproduced: paper.md
  - Speed and memory: speed.md
  - API reference: api.md
  - Architecture: architecture.md
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
