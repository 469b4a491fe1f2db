"""Writing and reading report folders."""

from hil.report.folder import ReportFolder


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    """Return the text of each file in a report folder, apart from hil's own list of the files."""
    texts = {}
    for path in folder.rglob("*"):
        if path.is_file() and path.name != ".aat-hil-report.json":
            texts[path.relative_to(folder).as_posix()] = path.read_text()
    return texts


def publish(path, files):
    folder = ReportFolder(path)
    try:
        folder.open()
        write(folder.draft, files)
        folder.publish()
    finally:
        folder.close()
