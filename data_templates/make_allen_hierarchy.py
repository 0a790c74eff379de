"""Write the ontology that `--parent-regions` reads: `python data_templates/make_allen_hierarchy.py
[WHEEL_DIR]`."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from make_allen import FOLDER, read_sources

from aidamri_bids.files.tables import write_table


def main(wheel_dir: Path) -> None:
    _, ontology = read_sources(wheel_dir)
    table = pd.DataFrame(
        {
            "allen_id": ontology["id"],
            "parent_id": [[0, *path][-2] for path in ontology["path"]],
            "name": ontology["name"],
            "abbreviation": ontology["acronym"],
            "color": "#" + ontology["color_hex_triplet"].str.zfill(6).str.lower(),
        }
    )
    write_table(FOLDER / "tpl-Allen_atlas-Allen_hierarchy.tsv", table)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
