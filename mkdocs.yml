# mkdocs serve, or mkdocs build --strict. Paths start at the repository's root: see docs/hooks/pages.py.
site_name: loa-tf
use_directory_urls: false

nav:
  - Home: README.md
  - Using it:
      - docs/own-scans.md
      - docs/studies.md
      - docs/error-map.md
      - docs/series.md
      - docs/raw-data.md
      - docs/corrections.md
      - docs/off-grid.md
      - docs/encodings.md
      - docs/volumes.md
      - docs/formats.md
      - docs/commands.md
      - docs/api.md
      - docs/solver.md
      - examples/README.md
      - docs/general.md
      - docs/keras.md
      - loa_tf/models/README.md
  - Training:
      - docs/fine-tuning.md
      - docs/training.md
      - docs/data.md
      - docs/reliability.md
  - The paper:
      - docs/method.md
      - docs/reproducing.md
      - docs/results.md
      - docs/differences.md
      - paper_tables/README.md
  - Reference:
      - docs/glossary.md
      - docs/reference/functions.md
      - docs/reference/options.md
      - docs/reference/settings.md
      - docs/performance.md
      - docs/contributing.md
      - CHANGELOG.md

validation:
  omitted_files: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false

hooks:
  - docs/hooks/pages.py

plugins:
  - search

markdown_extensions:
  - attr_list
  - toc:
      permalink: true
