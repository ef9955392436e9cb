"""Write a file whole or not at all, so that a full disk or a locked file never costs its earlier content."""

import errno
import os
import shutil
import uuid
from pathlib import Path

_ADVICE = {
    errno.ENOSPC: "The disk is full",
    errno.EACCES: "Another program, such as Excel, may have it open, or its folder may be read-only",
    errno.ENOENT: "Its folder does not exist",
}


def write_whole(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write beside `path`, then replace it. An `OSError` names the file and the likely cause."""
    target = Path(path)
    if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
        target.write_bytes(content)
        return target
    real = target.resolve()
    draft = real.with_name(f".dsopt-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        # Otherwise a power cut could leave the new name with none of its content.
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if real.exists():
            shutil.copymode(real, draft)
        os.replace(draft, real)
    except OSError as error:
        cause = _ADVICE.get(error.errno or 0, error.strerror or str(error))
        kept = " Its earlier content is unchanged." if real.exists() else ""
        raise OSError(error.errno, f"{target} could not be written. {cause}.{kept}") from error
    finally:
        draft.unlink(missing_ok=True)
    return target
