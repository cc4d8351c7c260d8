site_name: mfuq_ot
site_description: Multifidelity Monte Carlo for OpenTURNS and Chaospy
use_directory_urls: false
exclude_docs: _tools/
hooks: [docs/_tools/hooks.py]
extra_css: [style.css]
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false  # the site needs no network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - attr_list
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
nav:
  - index.md
  - Tutorials:
      - tutorials/first-report.md
      - tutorials/openturns-script.md
      - tutorials/chaospy-notebook.md
      - tutorials/failure-probability.md
      - tutorials/executable.md
      - tutorials/batch-queue.md
      - tutorials/battery.md
  - Guides:
      - guides/choosing.md
      - guides/reading-a-result.md
      - guides/trust.md
      - guides/cheap-models.md
      - guides/reusing-runs.md
      - guides/glossary.md
  - Topics:
      - distribution.md
      - rare-events.md
      - sensitivity.md
      - noise-and-fields.md
      - openturns.md
      - chaospy.md
      - clusters.md
      - tables.md
  - Methods:
      - default-estimator.md
      - methods.md
      - benchmarks.md
      - simulator-benchmark.md
  - Reference:
      - api/estimates.md
      - api/models.md
      - api/results.md
      - api/planning.md
      - api/openturns.md
      - api/chaospy.md
      - api/plot.md
      - api/problems.md
      - limits.md
      - architecture.md
