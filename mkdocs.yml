# `mkdocs build --strict` writes the manual to site/, and `mkdocs serve` shows it as you edit.
site_name: mrlik
site_description: Capture-recapture analysis in Python
use_directory_urls: false # so that the site can be read from a folder, with no server

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another host; Pygments colours the code instead
extra_css: [site.css]

nav:
  - Home: index.md
  - Manual:
      - Tutorial: tutorial.md
      - Coming from MARK: from-mark.md
      - From R: from-r.md
      - Data: data.md
      - Declaring models: models.md
      - Fits and model sets: results.md
      - Intervals: intervals.md
      - Random effects and smooths: random-effects.md
      - Posteriors: posteriors.md
      - Fit and simulation: checking.md
      - Survival and transients: survival.md
      - States and events: states.md
      - Robust designs: robust.md
      - Abundance and growth: abundance.md
      - Known fates and recoveries: dead.md
      - Nest survival: nests.md
      - Occupancy: occupancy.md
      - Closed-form estimators: classic.md
      - Plots and reports: plots.md
      - Specs and commands: reference.md
      - Speed: speed.md
      - Validation: validation.md
      - Limitations: limitations.md
  - For contributors:
      - Architecture: architecture.md
      - Adding a family: new-family.md
  - API reference:
      - Overview: api/index.md
      - Data: api/data.md
      - Models: api/models.md
      - Results: api/results.md
      - Posteriors: api/posteriors.md
      - Other analyses: api/analyses.md
      - Closed-form estimators: api/classic.md
      - Plots: api/plot.md
      - Writing a family: api/families.md

hooks: [docs/home_page.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false # a family's arguments and a NamedTuple's are in no signature
            members: false # a class shows only the members that its page lists
            show_if_no_docstring: true
            show_root_heading: true
            show_root_members_full_path: true
            separate_signature: true
            line_length: 90
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_source: false
