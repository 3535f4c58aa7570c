site_name: online-gap
site_description: A reinforcement-learning benchmark for online resource allocation
strict: true
use_directory_urls: false # The built site then opens from the disk, too.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started: index.md
  - Concepts: concepts.md
  - Guides:
      - The environment: environment.md
      - Training agents: agents.md
      - Other RL libraries: libraries.md
      - The score card: score.md
      - The protocol: protocol.md
      - Comparing policies: benchmark.md
      - The worst case: worst-case.md
      - Your own problem: own-problems.md
      - The live allocator: allocator.md
      - Notebooks:
          - notebooks/train-an-agent.ipynb
          - notebooks/from-log-to-allocator.ipynb
          - notebooks/write-a-policy.ipynb
  - Results:
      - Ratios: results.md
      - Speed: speed.md
      - The paper: paper.md
  - Reference:
      - Policies: policies.md
      - The frozen agents: frozen-agents.md
      - Input files: data.md
      - Stored formats: formats.md
      - Python API: api.md
      - Architecture: architecture.md
      - Changelog: changelog.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]
extra:
  polyfills: [iframe-worker.js]

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - offline
  - mkdocs-jupyter: { include: ["*.ipynb"], include_source: true, ignore_h1_titles: false }
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
