site_name: bayesmev
use_directory_urls: false
theme:
  name: material
  font: false
hooks: [docs/site.py]
exclude_docs: "site.py\n__pycache__"
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            force_inspection: true
            inherited_members: false
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - assess.md
  - method.md
  - populations.md
  - tides.md
  - limits.md
  - history.md
  - choosing.md
  - questions.md
  - design.md
  - covariates.md
  - time.md
  - models.md
  - pymc.md
  - conditional.md
  - networks.md
  - files.md
  - Worked examples:
      - notebooks/design_life.md
      - notebooks/tide_and_waves.md
      - notebooks/river_with_history.md
      - notebooks/buoy_to_design.md
      - notebooks/newlyn_sea_wall.md
      - notebooks/leeds_model_comparison.md
      - notebooks/own_pymc_model.md
      - notebooks/conditional_extremes.md
      - notebooks/clusters_and_waiting_times.md
  - calibration.md
  - performance.md
  - Reference: [api.md, reference.md, from-r.md, data.md, developing.md]
