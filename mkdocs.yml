site_name: bayesmc
site_description: Bayesian inference for models written in NumPy
site_dir: build/site
watch: [README.md, models]

theme:
  name: material
  font: false  # the site fetches nothing from other hosts
  icon:
    logo: material/chart-bell-curve
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light colours}
extra_css: [site.css]

# The hooks add the home page, the gallery and the reference, and fill in their empty sections.
hooks:
  - tools/manual/gallery.py
  - tools/manual/pages.py

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - Coming from PyMC or Stan: phrasebook.md
      - choosing.md
  - Models:
      - language.md
      - data.md
      - distributions.md
      - Random effects: hierarchies.md
      - Discrete parameters: discrete.md
      - gaussian-processes.md
      - NumPy in models: numpy.md
  - Fitting:
      - MCMC: mcmc.md
      - nuts.md
      - Gibbs sampling: gibbs.md
      - approximations.md
      - Simulators (ABC): abc.md
      - Maximum likelihood: mcem.md
      - parallel.md
      - monte-carlo.md
  - Results:
      - results.md
      - prediction.md
      - Marginal likelihood: evidence.md
      - saving.md
      - Calibration: calibration.md
      - warnings.md
  - Gallery: []
  - Reference: []
  - About:
      - limits.md
      - performance.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - attr_list
  - tables
  - toc: {permalink: true, toc_depth: 4}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'  # so that "sample" finds bm.sample
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: false
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
