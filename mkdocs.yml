site_name: awrax
site_description: The AWRA-L landscape water balance model in JAX
use_directory_urls: false  # so that the built folder opens without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [style.css]
extra:
  generator: false
  polyfills: [search/offline.js]  # written by docs/hooks.py

theme:
  name: material
  font: false
  palette: { primary: teal, accent: teal }
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

plugins:
  - search:
      separator: '[\s\-,:=\[\]()"/]+|\.(?!\d)'  # also splits keys such as output.path
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels, calibration]
          options:
            filters: public
            show_root_heading: true
            show_if_no_docstring: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/catchment.md
      - tutorials/rivers.md
      - tutorials/gradients.md
      - tutorials/flood.md
      - tutorials/hybrid.md
      - tutorials/gru.md
      - Notebooks:
          - Overview: notebooks/README.md
          - notebooks/1-first-run.md
          - notebooks/2-continent-on-dask.md
          - notebooks/3-calibration.md
          - notebooks/4-gradients-and-assimilation.md
          - notebooks/5-companion-models.md
          - notebooks/6-rivers.md
          - notebooks/7-learning-to-assimilate.md
  - Tasks:
      - tasks/pretrained.md
      - tasks/running.md
      - tasks/gpu.md
      - Preparing inputs:
          - tasks/catalog.md
          - tasks/tables.md
          - tasks/sites.md
          - tasks/grids.md
          - tasks/missing-weather.md
          - tasks/regridding.md
          - tasks/stations.md
          - tasks/convert.md
          - tasks/landscape.md
      - tasks/routing.md
      - tasks/reports.md
      - tasks/calibration.md
      - tasks/evaluation.md
      - tasks/pretraining.md
      - tasks/assimilation.md
      - tasks/forecasts.md
      - tasks/groundwater.md
      - Companion models:
          - tasks/floodplain.md
          - tasks/hillslope.md
          - tasks/watertable.md
          - tasks/subgrid.md
      - tasks/python.md
      - tasks/hybrids.md
      - tasks/models.md
      - tasks/bmi.md
      - tasks/awra-cms.md
      - tasks/upgrading.md
  - The science:
      - science/model.md
      - science/equations.md
      - science/pretrained.md
      - science/skill.md
      - science/assimilation.md
      - science/routing.md
      - science/groundwater.md
      - Companion models:
          - science/floodplain.md
          - science/hillslope.md
          - science/watertable.md
          - science/subgrid.md
  - Reference:
      - reference/glossary.md
      - Config keys: reference/config.md
      - reference/variables.md
      - Data products: reference/products.md
      - Catalog keys: reference/entries.md
      - Python API:
          - reference/api/awrax.md
          - reference/api/results.md
          - reference/api/bmi.md
          - reference/api/kernels.md
          - reference/api/companions.md
          - reference/api/calibration.md
      - reference/performance.md
      - CONTRIBUTING.md
