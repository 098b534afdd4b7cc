"""YAML that was pasted with its Markdown fence."""

from profiles.parsing.document import Document
from profiles.parsing.text import TextFile


def test_the_fence_is_ignored_and_lines_keep_their_numbers():
    document = Document(TextFile("cell.yaml", "\n```yaml\nname: mine\n```\n"))
    assert document.data == {"name": "mine"}
    assert document.place(("name",)).line == 3
