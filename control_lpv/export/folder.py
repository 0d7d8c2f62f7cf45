"""Replacing a header and its source together."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from ..files import disk


def replace_both(first: Path, first_data: bytes, second: Path, second_data: bytes) -> None:
    """Write two files, each atomically. If either fails, both are as they were."""
    target = Path(os.path.realpath(first))
    # Putting a copy back is only a rename, which works on a full disk too.
    backup = target.with_name(f".{uuid.uuid4().hex}.tmp") if target.is_file() else None
    try:
        if backup:
            backup.touch(0o600, exist_ok=False)
            shutil.copyfile(target, backup)
            with suppress(OSError):  # Some file systems have no permissions.
                shutil.copystat(target, backup)
        disk.replace(str(first), first_data)
        try:
            disk.replace(str(second), second_data)
        except BaseException:
            if backup:
                backup.replace(target)
            else:
                target.unlink()
            raise
    finally:
        if backup:
            with suppress(OSError):
                backup.unlink()
