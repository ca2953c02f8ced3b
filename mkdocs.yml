# The manual. `make manual` builds it into build/manual, which works from a disk, with no network.
site_name: swarmscope
site_description: Record mosquito swarms in the field and reconstruct every flight in 3D
site_dir: build/manual
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the theme would fetch its fonts from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
    accent: deep orange
extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js] # or the offline plugin would fetch one

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.] # so pages name `offline.notebook`: the folders become `swarmscope.*` only when installed
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: false
            docstring_section_style: list

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.tasklist

nav:
  - Home: index.md
  - Start here:
      - Installing: install.md
      - How it works: overview.md
      - "Tutorial 1: a simulated evening": first-evening.md
      - "Tutorial 2: your own two cameras": two-cameras.md
      - "Tutorial 3: from a result to a plot": python-tutorial.md
      - "Tutorial 4: compare two treatments": two-treatments.md
      - Glossary: glossary.md
  - Filming:
      - How to film a swarm: filming.md
      - Calibration: calibration.md
      - Building the rig: rig.md
      - An evening's checklist: checklist.md
      - La liste du soir (français): checklist.fr.md
      - The field interface: field.md
      - Recording: recording.md
  - Tracking and analysis:
      - Tracking a swarm: tracking.md
      - Other cameras and points: other-cameras.md
      - After the evening: morning.md
      - Reports: reports.md
      - Studies: studies.md
      - Kinds, states, regions and stimuli: behaviour.md
      - Measures: measures.md
      - Accuracy: evaluation.md
  - Beyond swarms:
      - Arena tracking: arena.md
      - Event cameras: events.md
      - Behavioural motifs: motifs.md
  - Reference:
      - Commands: commands.md
      - Python: python.md
      - File formats: formats.md
      - The capture service: service.md
      - Methods: methods.md
      - Measured figures: figures.md
      - Other trackers: comparison.md
  - Developing:
      - Contributing: contributing.md
      - Architecture: architecture.md
