site_name: mfuq_ot
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - openturns.md
  - chaospy.md
  - cheap-models.md
  - sensitivity.md
  - noise-and-fields.md
  - clusters.md
  - tables.md
  - default-estimator.md
  - methods.md
  - api.md
  - limits.md
  - benchmarks.md
  - architecture.md
