import pytest

from awrax.settings.config import load_config


@pytest.fixture
def write(tmp_path):
    def written(content, name="q.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return written


@pytest.fixture
def plain_config():
    return load_config({})
