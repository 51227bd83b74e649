site_name: dolfinx_pwdg
theme: readthedocs
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  # The gallery includes its scripts, by their paths from the top of the checkout.
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true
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
            inherited_members: [write, plot, animate, plot_far_field]
            merge_init_into_class: true
nav:
  - Tutorial: index.md
  - Installing: install.md
  - Command line: command_line.md
  - Notebooks and progress: notebooks.md
  - Geometry and tags: geometry.md
  - Physics: physics.md
  - Open problems and sweeps: open.md
  - Coupling to DOLFINx: coupling.md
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
  - Gallery:
      - All demos: gallery/index.md
      - Coming from DOLFINx's demos: gallery/wire.md
      - An obstacle and its far field: gallery/scattering.md
      - A glass cylinder: gallery/lens.md
      - A room: gallery/room.md
      - A silencer: gallery/silencer.md
      - A grating: gallery/grating.md
      - A noise barrier: gallery/barrier.md
      - Luneburg's lens: gallery/luneburg.md
      - A steel shell in water: gallery/shell.md
      - A thousand wavelengths: gallery/large_scatterer.md
      - Beside Lagrange elements: gallery/beside_dolfinx.md
