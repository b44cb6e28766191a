import pytest

from agent.inputs.tables import TableOptions, open_table


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and opens the file as a table."""

    def save(content, expect=(), **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_table(path, TableOptions(**options), expect)

    return save
