site_name: dolfinx_pwdg
theme: readthedocs
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences]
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
            heading_level: 3
            merge_init_into_class: true
nav:
  - Tutorial: index.md
  - Installing: install.md
  - Geometry and tags: geometry.md
  - Physics: physics.md
  - Accuracy and adaptivity: accuracy.md
  - Output: output.md
  - Parallel runs and solvers: parallel.md
  - Performance: performance.md
  - Method: method.md
  - The paper: paper.md
  - Extended precision: precision.md
  - Architecture: architecture.md
  - Saved format: format.md
  - API: api.md
