"""Letting the service's user and the operator write in one another's folders."""

import errno
import os
import stat
import struct
from pathlib import Path

# Linux's encoding of a default ACL (linux/posix_acl_xattr.h): version 2, then tag, rights and id.
_OWNER, _GROUP, _OTHERS, _NO_ID = 0x01, 0x04, 0x20, 0xFFFFFFFF


def share_folder(folder: Path, group: int) -> None:
    """Lets the group write to whatever is later created in the folder, regardless of the umask."""
    os.chown(folder, -1, group)
    mode = folder.stat().st_mode
    folder.chmod(mode | stat.S_IRWXG | stat.S_ISGID)
    entries = ((_OWNER, 7), (_GROUP, 7), (_OTHERS, mode & stat.S_IRWXO))
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry, _NO_ID) for entry in entries)
    try:
        if "system.posix_acl_default" not in os.listxattr(folder):  # an existing ACL is kept
            os.setxattr(folder, "system.posix_acl_default", acl)
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise


def share_contents(folder: Path, group: int) -> None:
    """Lets the group write to the folder's existing contents. Links are not followed."""
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            mode = path.lstat().st_mode
            if stat.S_ISDIR(mode):
                share_folder(path, group)
            elif stat.S_ISREG(mode):
                os.chown(path, -1, group)
                path.chmod(mode | (mode & (stat.S_IRUSR | stat.S_IWUSR)) >> 3)
