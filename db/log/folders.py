"""Recognising a folder that is no place for a log: a synced one, or one on the network."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath, PurePosixPath

# A folder's whole name. Clients add the account to it, as in `OneDrive - Lab` or `Dropbox (Lab)`.
_SYNCED_NAMES = {
    r"OneDrive( - .+|-.+)?": "OneDrive",
    r"Dropbox( \(.+\))?|.+ Dropbox": "Dropbox",
    r"Google ?Drive(-.+)?|My Drive|Shared drives|\.shortcut-targets-by-id": "Google Drive",
    r"iCloud ?Drive|Mobile Documents": "iCloud",
    r"Nextcloud\d*": "Nextcloud",
    r"ownCloud\d*": "ownCloud",
    r"Box Sync|Box-Box": "Box",
    r"pCloud ?Drive": "pCloud",
    r"MEGAsync": "MEGA",
    r"Seafile|SeaDrive": "Seafile",
    r"Synology ?Drive": "Synology Drive",
    r"CloudStorage": "a cloud service",
}
# What a client leaves at the top of a folder, whatever that is called.
_MARKERS = {
    ".stfolder": "Syncthing",
    ".dropbox.cache": "Dropbox",
    ".tmp.driveupload": "Google Drive",
    ".nextcloudsync.log": "Nextcloud",
    ".owncloudsync.log": "ownCloud",
    ".sync_*.db": "Nextcloud or ownCloud",
    "._sync_*.db": "Nextcloud or ownCloud",
    ".sync/ID": "Resilio Sync",
    ".SynologyWorkingDirectory": "Synology Drive",
    ".849C9593-D756-4E56-8D6E-42412F2A707B": "OneDrive",
}
_ONEDRIVE_VARIABLES = ("OneDrive", "OneDriveCommercial", "OneDriveConsumer")
_NETWORK_SYSTEMS = re.compile(
    r"(fuse\.)?(nfs\d*|cifs|smb\w*|afpfs|afs|sshfs|davfs\d*|webdav|\w*ftp\w*|9p|drvfs|vboxsf"
    r"|vmhgfs.*|ceph.*|glusterfs|lustre|gpfs|beegfs|rclone|s3fs|gcsfuse|gvfsd-fuse|kio-fuse"
    r"|onedriver|google-drive-ocamlfuse)"
)
_DRIVE_REMOTE = 4  # what Windows's GetDriveType gives for a mapped drive
_MOUNT_SECONDS = 2.0  # to wait for the program `mount`


@lru_cache
def folder_warning(log: Path) -> str:
    """Gives a warning about the log's folder, or an empty text for a plain local one.

    `log` is absolute, and has no links in it.
    """
    fix = "Keep the log on a local disk with --db, and put copies here with 'cellbench backup'."
    if client := sync_client(log.parent):
        danger = "which can replace or damage it while it is written"
        return f"The log {log} is in a folder synced by {client}, {danger}. {fix}"
    if kind := network_kind(log.parent):
        danger = "where a dropped connection or a second computer can damage it"
        return f"The log {log} is in a network folder ({kind}), {danger}. {fix}"
    return ""


def sync_client(folder: Path) -> str:
    """Gives the name of the program that syncs the folder, or an empty text."""
    for find_client in (client_by_name, _client_by_marker, _client_by_setting):
        if client := find_client(folder):
            return client
    return ""


def client_by_name(folder: PurePath) -> str:
    for pattern, client in _SYNCED_NAMES.items():
        if any(re.fullmatch(pattern, part, re.IGNORECASE) for part in folder.parts):
            return client
    return ""


def _client_by_marker(folder: Path) -> str:
    for parent in (folder, *folder.parents):
        for marker, client in _MARKERS.items():
            with suppress(OSError):
                if any(parent.glob(marker)):
                    return client
        with suppress(OSError):
            if (parent / ".dropbox").is_file():  # as a folder it holds settings, in every home
                return "Dropbox"
    return ""


def _client_by_setting(folder: Path) -> str:
    for variable in _ONEDRIVE_VARIABLES:
        root = os.environ.get(variable)
        if root and folder.is_relative_to(root):
            return "OneDrive"
    # macOS syncs these two where they are, and shows that by a link in iCloud's own folder.
    with suppress(OSError, RuntimeError):
        in_icloud = Path.home() / "Library/Mobile Documents/com~apple~CloudDocs"
        for name in ("Desktop", "Documents"):
            if folder.is_relative_to(Path.home() / name) and (in_icloud / name).is_symlink():
                return "iCloud"
    return ""


def network_kind(folder: Path) -> str:
    """Gives the kind of network drive that the folder is on, or an empty text."""
    if sys.platform == "win32":
        import ctypes

        drive_type = ctypes.windll.kernel32.GetDriveTypeW(folder.anchor)
        return windows_network_kind(folder, drive_type)
    return mounted_network_kind(folder, _mount_table())


def windows_network_kind(folder: PurePath, drive_type: int) -> str:
    is_lettered = folder.drive.endswith(":")
    if not is_lettered and folder.drive.startswith("\\\\") and "Volume{" not in folder.drive:
        return f"the share {folder.drive}"
    return f"the mapped drive {folder.drive}" if drive_type == _DRIVE_REMOTE else ""


def mounted_network_kind(folder: PurePath, table: str) -> str:
    """Gives the network file system that the folder is on, or an empty text.

    `table` is Linux's /proc/self/mounts, or what `mount` prints on macOS and the BSDs.
    """
    system = ""
    depth = 0
    for line in table.splitlines():
        if match := re.fullmatch(r".+? on (/.*) \(([^,)]+).*\)", line):
            point = match[1]
        elif match := re.fullmatch(r"\S+ (\S+) (\S+) .*", line):
            point = re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), match[1])
        else:
            continue
        mount = PurePosixPath(point)
        if folder.is_relative_to(mount) and len(mount.parts) >= depth:
            system = match[2]
            depth = len(mount.parts)
            is_from_a_host = re.match(r"(\S+@)?[\w.-]+:", line) is not None
            if "fuse" in system and "." not in system and is_from_a_host:
                system = "sshfs"  # macOS does not say which kind of FUSE it is
    return system.removeprefix("fuse.") if _NETWORK_SYSTEMS.fullmatch(system) else ""


def _mount_table() -> str:
    with suppress(OSError):
        return os.fsdecode(Path("/proc/self/mounts").read_bytes())
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(["/sbin/mount"], capture_output=True, timeout=_MOUNT_SECONDS)
        return os.fsdecode(done.stdout)
    return ""
