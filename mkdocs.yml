site_name: aidamri-bids
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Using it:
      - gui.md
      - convert.md
      - inputs.md
      - usage.md
      - reports.md
      - gallery.md
      - group.md
      - troubleshooting.md
      - containers.md
      - clusters.md
      - python-api.md
      - tools.md
      - upgrading.md
      - coming-from-aidamri.md
  - How it works:
      - methods.md
      - anatomy.md
      - injury.md
      - lesions.md
      - t2-mapping.md
      - maps.md
      - steady-series.md
      - motion-and-distortion.md
      - diffusion.md
      - functional.md
      - atlases.md
      - multi-atlas.md
      - engines.md
  - Reference:
      - options.md
      - outputs.md
      - measures.md
      - python-reference.md
      - glossary.md
      - benchmarks.md
      - repeatability.md
  - Developing:
      - architecture.md
      - contributing.md
      - phantom.md
