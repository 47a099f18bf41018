site_name: gpovs
site_description: Optimization via simulation with the exact knowledge gradient
strict: true
# So that the pages also open straight from the folder, though without search.
use_directory_urls: false
exclude_docs: |
  tooling/
  plan.png
hooks: [docs/tooling/examples.py]
extra_css: [style.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: deep orange}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            members: false
            members_order: source
            docstring_options: {warn_missing_types: false}

nav:
  - A first study: index.md
  - Tutorials:
      - An (s, S) inventory: tutorial-inventory.md
      - A roster under service limits: tutorial-roster.md
      - Past runs and a BoTorch loop: tutorial-botorch.md
  - Which method to use: methods.md
  - How to:
      - Optimize over a lattice: optimize.md
      - Set limits and trade off: goals.md
      - Plan many decisions: many-decisions.md
      - Select from a list: selection.md
      - Compare and plan policies: optimal-policies.md
      - Select for the worst case: robust.md
      - Compare with a standard: standard.md
      - Find a root: root-finding.md
      - Run real simulators: running.md
      - Use the command line: command-line.md
      - Fit existing data: data.md
      - Make reports and plots: reports.md
      - Use exact KG in BoTorch: botorch.md
      - Use Optuna, Ax or SimOpt: integrations.md
  - What each claim means: claims.md
  - Reference:
      - API:
          - Every name: api.md
          - Functions: api/functions.md
          - Studies and spaces: api/studies.md
          - Results: api/results.md
          - Models and acquisition: api/models.md
          - Policies: api/policies.md
          - Reports, problems, adapters: api/tools.md
      - Size limits: limits.md
      - File formats: formats.md
      - Shipped problems: problems.md
      - Measured figures: benchmarks.md
      - Architecture: architecture.md
