# mkdocs serve, or mkdocs build --strict. Paths start at the repository's root: see docs/hooks/pages.py.
site_name: loa-tf
use_directory_urls: false

nav:
  - Home: README.md
  - Using it:
      - docs/own-scans.md
      - docs/raw-data.md
      - docs/off-grid.md
      - docs/volumes.md
      - docs/formats.md
      - docs/commands.md
      - docs/api.md
      - examples/README.md
      - docs/general.md
      - docs/scanner.md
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

validation:
  omitted_files: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false

hooks:
  - docs/hooks/pages.py
  - docs/hooks/reference.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 2
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.superfences
  - toc:
      permalink: true
