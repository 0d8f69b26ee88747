"""The data folder, `$LABSYS_HOME`. No Django: the settings are built from this."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path

from procedures.errors import InputError


def default_home(name: str = "lab") -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "labsys" / name


def lab_home() -> Path:
    home = Path(os.environ.get("LABSYS_HOME") or default_home()).expanduser().resolve()
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    return home


def claim_home() -> Path:
    """The data folder, held until this process ends, so that no other serves or restores it."""
    import fcntl  # here, because Windows has none, and the commands that need no server run there

    try:
        home = lab_home()
        fcntl.flock(os.open(home / "serve.lock", os.O_CREAT | os.O_RDWR, 0o600), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"labsys is running in {home}. Stop it first, or use another LABSYS_HOME.") from None
    except OSError as error:
        raise InputError(f"The data folder {error.filename} cannot be used: {error.strerror}.") from None
    return home


def kept_secret(path: Path, make: Callable[[], bytes] = lambda: secrets.token_urlsafe(48).encode()) -> bytes:
    """The file's content, made on first use. Processes that start together end up with the same one."""
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}.{secrets.token_hex(8)}")
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(make())
            file.flush()
            os.fsync(file.fileno())
        try:
            os.link(draft, path)  # unlike a rename, this never replaces
        except FileExistsError:
            pass
        finally:
            draft.unlink()
    return path.read_bytes()
