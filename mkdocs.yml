site_name: cellbench
site_description: A battery test bench controller with live state estimation
strict: true
use_directory_urls: false # so that the pages open from a folder, with no server

theme:
  name: readthedocs
  highlightjs: false # it would come from another host
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: public # a package's __all__, and each class's members with no underscore
            heading_level: 2
            inherited_members: true
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_members_full_path: true
            show_signature_annotations: true
            show_source: false

hooks:
  - tests/site_checks.py

nav:
  - Home: index.md
  - Guides:
      - guides/first-run.md
      - guides/simulation.md
      - guides/faults.md
      - guides/resuming.md
      - guides/channels.md
      - guides/inputs.md
      - guides/web.md
      - guides/mqtt.md
      - guides/reports.md
      - guides/identify.md
      - guides/import.md
      - guides/replay.md
      - guides/pybamm.md
      - guides/unicycler.md
      - guides/central.md
      - guides/python.md
      - guides/own-driver.md
      - guides/own-estimator.md
  - Reference:
      - reference/schedules.md
      - reference/steps.md
      - reference/procedures.md
      - reference/cycles.md
      - reference/cells.md
      - reference/benches.md
      - reference/drivers.md
      - reference/mistakes.md
      - reference/estimators.md
      - reference/log.md
      - reference/input-files.md
      - reference/api.md
      - reference/measured-data.md
  - Explanation:
      - explanation/safety.md
      - explanation/accuracy.md
      - explanation/auto.md
      - explanation/evidence.md
      - The papers' methods:
          - explanation/methods-taborelli.md
          - explanation/methods-klintberg.md
          - explanation/methods-shrivastava.md
          - explanation/methods-paschero.md
          - explanation/methods-hua.md
      - explanation/performance.md
      - explanation/architecture.md
