site_name: seek-bo
site_description: A nonstationary, explainable surrogate for BoTorch and Ax
theme: readthedocs
extra_css: [tables.css]
nav:
  - Optimize:
      - Getting started: index.md
      - Switching your code: switching.md
      - Choosing options: options.md
      - Failures, earlier campaigns, fidelities: evidence.md
  - Decide and map:
      - Decide and stop: deciding.md
      - Map a process: mapping.md
  - Plan from a table:
      - The command: command-line.md
      - In a laboratory: laboratory.md
      - Formulas and rules: knowledge.md
  - Understand the model:
      - Explaining and comparing: diagnostics.md
      - How it works: how-it-works.md
      - Glossary and sources: glossary.md
  - Tutorials:
      - A BoTorch loop: tutorials/botorch_loop.md
      - An Ax campaign: tutorials/ax_campaign.md
      - A part under constraints: tutorials/constrained_design.md
      - Parallel trials on Dask: tutorials/parallel_trials.md
      - Knowing when to stop: tutorials/when_to_stop.md
      - An operating window: tutorials/process_window.md
      - Eight days in a laboratory: tutorials/eight_days.md
      - A formulation for margin: tutorials/formulation.md
      - Earlier campaigns: tutorials/earlier_campaigns.md
      - A rough physical model: tutorials/cheap_model.md
      - Reading an explanation: tutorials/explanation.md
      - Your own kernel: tutorials/own_kernel.md
      - In Optuna: tutorials/with_optuna.md
      - In BayBE: tutorials/with_baybe.md
      - In BoFire: tutorials/with_bofire.md
  - Evidence:
      - Benchmarks: benchmarks.md
      - Methods and full tables: benchmark-tables.md
      - The paper: paper.md
      - The paper's full tables: paper-tables.md
      - Speed and memory: speed.md
  - Reference:
      - What is supported: supported.md
      - Troubleshooting: troubleshooting.md
      - API: api.md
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
