site_name: entrosketch
site_description: Entropy, data drift and DDoS detection for streams too large to count
site_dir: build/site
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # The default fonts would be fetched from another site.
  features: [content.code.copy, navigation.footer, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # These are GitHub's anchors, so that a link works in the repository and on the site alike.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false  # The site builds without the C extension.
            extensions: [dataclasses, docs/site_constructors.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - guide.md
  - Tables:
      - tables.md
      - profile.md
      - compare.md
      - databases.md
      - spark.md
  - Traffic:
      - watch.md
      - alarms.md
      - service.md
      - alerts.md
  - Research:
      - spikes.md
      - sketches.md
      - spectrum.md
      - compressed-counting.md
      - correction.md
  - What it reads:
      - inputs.md
      - where.md
      - text.md
      - logs.md
      - times.md
      - lakes.md
      - captures.md
      - flows.md
      - fields.md
  - Reference:
      - commands.md
      - api.md
      - api-reference.md
      - keys.md
      - format.md
      - limits.md
      - upgrading.md
      - glossary.md
  - Evidence:
      - evidence/accuracy.md
      - evidence/variance.md
      - evidence/spectrum.md
      - evidence/correction.md
      - evidence/spikes.md
      - evidence/paper.md
      - evidence/drift.md
      - evidence/detection.md
      - Benchmarks:
          - evidence/benchmarks.md
          - evidence/benchmarks/sketches.md
          - evidence/benchmarks/tables.md
          - evidence/benchmarks/compare.md
          - evidence/benchmarks/databases.md
          - evidence/benchmarks/inputs.md
          - evidence/benchmarks/text.md
          - evidence/benchmarks/captures.md
          - evidence/benchmarks/flows.md
  - Changing it:
      - CONTRIBUTING.md
      - architecture.md
