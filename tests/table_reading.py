"""The command's reader of tables, for the tests of its parts."""

from mtp2core.cli._reader import Options, read_table


def read(file, **options):
    """The table in a text, in bytes or at a path, and the reader's notes as one text."""
    notes = []
    content = file.encode() if isinstance(file, str) else file
    return read_table(content, Options(**options), notes.append), " ".join(notes)
