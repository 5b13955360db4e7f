import pytest

from fracsir_fast.series import read_series


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file."""

    def read(content, *column, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, *column, **options)

    return read
