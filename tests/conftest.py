import os
from pathlib import Path

import pytest

from aidamri_bids.atlas.template import bundled_template


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("AIDAMRI_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real scans: point AIDAMRI_TEST_DATA at their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def template():
    return bundled_template()
