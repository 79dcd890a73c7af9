site_name: dro-testbed
site_description: Fair tournaments between online distributionally robust optimization algorithms
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/hooks.py:FencedExamples"]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            # What the reference lists must keep working, so it leaves out the methods that serve the engine.
            filters:
              - "!^_[^_]"
              - "!^(metric|steps|essential|checked|spectra|expansion|separates_over)$"
              - "!^(is_box|is_discrete|polyhedron|conic_form|implied_bounds|sized|bounds|violations)$"
              - "!^(paired|lipschitz_in|as_score|as_sum|parts|tilted|substituted|variation)$"
            docstring_section_style: list
            heading_level: 3
            docstring_options: {warn_missing_types: false}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - The league: league.md
  - Running tournaments:
      - tournaments.md
      - scenarios.md
      - data-files.md
      - costs.md
      - metrics.md
      - analysis.md
      - verdicts.md
      - cluster.md
      - limits.md
  - Your own work:
      - modelling.md
      - extending.md
      - live.md
  - Methods:
      - methods/compression.md
      - methods/mro.md
      - methods/onda.md
      - methods/best-response.md
      - methods/baselines.md
      - methods/gradient.md
      - methods/self-tuning.md
      - methods/adaptive.md
      - methods/ensemble.md
      - methods/contextual.md
      - methods/divergence.md
      - methods/radius.md
  - Reproductions:
      - reproductions/compression.md
      - reproductions/mro.md
      - reproductions/onda.md
      - reproductions/best-response.md
      - reproductions/mean-cvar.md
  - The engine:
      - losses.md
      - engine.md
      - performance.md
  - Reference:
      - api/testbed.md
      - api/analysis.md
      - upgrading.md
      - architecture.md
      - references.md
