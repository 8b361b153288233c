site_name: bayesmev
use_directory_urls: false
theme:
  name: material
  font: false
hooks: [docs/site.py]
exclude_docs: "site.py\nrefresh.py\n__pycache__"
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
  - Start here: [assess.md, glossary.md, questions.md, design.md, files.md]
  - Your record:
      - tides.md
      - populations.md
      - limits.md
      - history.md
      - covariates.md
      - losses.md
      - time.md
      - networks.md
      - regions.md
      - grids.md
      - attribution.md
  - Other models: [choosing.md, models.md, conditional.md, pymc.md]
  - Worked examples:
      - notebooks/design_life.md
      - notebooks/tide_and_waves.md
      - notebooks/river_with_history.md
      - notebooks/wall_by_least_cost.md
      - notebooks/map_of_a_region.md
      - notebooks/hot_and_dry.md
      - notebooks/buoy_to_design.md
      - notebooks/newlyn_sea_wall.md
      - notebooks/leeds_model_comparison.md
      - notebooks/own_pymc_model.md
      - notebooks/conditional_extremes.md
      - notebooks/clusters_and_waiting_times.md
  - Measurements:
      - calibration.md
      - performance.md
      - benchmarks/calibration.md
      - benchmarks/performance.md
  - Reference: [method.md, api.md, reference.md, from-r.md, data.md, developing.md]
