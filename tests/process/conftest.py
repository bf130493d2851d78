import os
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.helpers import needed_in_ci
from tests.support.postgres import find_tools


@pytest.fixture
def queue_settings(postgres_url):
    return {
        "TEMPERVOL_DATABASE_URL": postgres_url,
        "TEMPERVOL_EXECUTOR": "queue",
        "TEMPERVOL_WORKER_TIMEOUT": "2",
    }


@pytest.fixture
def postgres_folder():
    """For a server of the test's own. Its user cannot reach pytest's folders."""
    needed_in_ci(find_tools(), "PostgreSQL's initdb is not installed")
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture
def small_disk():
    with tempfile.TemporaryDirectory() as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=120m", "tmpfs", folder]
        if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("filling a disk needs the right to mount a small one")
        yield Path(folder)
        subprocess.run(["umount", "--lazy", folder], check=True)
