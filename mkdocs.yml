site_name: ThriftyWeb
site_description: Web teleoperation for robot fleets that ask for help within a budget, and learn from it.
use_directory_urls: false  # The pages then also open from the disk, though search needs a server.

nav:
  - Home: index.md
  - Try it: tutorial.md
  - Supervise:
      - supervising.md
      - alerts.md
      - leader.md
      - budget.md
      - reviewing.md
      - dashboard.md
      - versions.md
  - Bring a robot, data or a policy:
      - A robot:
          - tasks.md
          - client.md
          - safety.md
          - real_time.md
          - so101.md
          - dvrk.md
      - Data:
          - datasets.md
          - lerobot.md
      - A policy:
          - policies.md
          - cameras.md
  - Run a server:
      - configuration.md
      - deployment.md
      - administration.md
      - jobs.md
      - upkeep.md
      - load.md
      - episodes.md
      - studies.md
      - security.md
  - Reference:
      - glossary.md
      - reference/commands.md
      - reference/python.md
      - api.md
      - reference/rest.md
      - reference/messages.md
      - examples.md
      - algorithm.md
      - simulator.md
      - video.md
      - so101_emulator.md
      - architecture.md
  - Results:
      - results.md
      - performance.md
      - result_files.md

validation:  # With --strict, each of these fails the build.
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Web fonts would need the internet.
  logo: icon.svg
  favicon: icon.svg
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: black, accent: blue}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: black, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.sections, search.highlight]
extra_css: [manual.css]

markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - sane_lists
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as GitHub's, so that one link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [thrifty]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list

hooks: [scripts/manual/hooks.py]
watch: [SECURITY.md, examples]
dev_addr: 127.0.0.1:8001  # ThriftyWeb itself has port 8000.
