"""Folders that are synced, or on the network, on each system."""

from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from db.log.folders import client_by_name, mounted_network_kind, sync_client, windows_network_kind
from tests.support.runs import simulate

LINUX = r"""/dev/sda2 / ext4 rw,relatime 0 0
nas:/export /mnt/nas nfs4 rw,vers=4.2 0 0
/dev/sdb1 /mnt/nas/local ext4 rw 0 0
//server/lab /mnt/lab\040share cifs rw,vers=3.0 0 0
systemd-1 /home/ann/far autofs rw 0 0
ann@host:/data /home/ann/far fuse.sshfs rw,nosuid 0 0
/dev/sdc1 /media/stick fuseblk rw 0 0
nfsd /proc/fs/nfsd nfsd rw 0 0
"""
MACOS = """/dev/disk3s1s1 on / (apfs, sealed, local, read-only, journaled)
//ann@server/Lab%20Data on /Volumes/Lab Data (smbfs, nodev, nosuid, mounted by ann)
nas:/export on /Volumes/nas (nfs)
ann@host:/data on /Users/ann/far (macfuse, nodev, nosuid, synchronous, mounted by ann)
"""


@pytest.mark.parametrize(
    ("folder", "client"),
    [
        (PureWindowsPath(r"C:\Users\ann\OneDrive - Acme Labs\Documents"), "OneDrive"),
        (PureWindowsPath(r"C:\Users\ann\Dropbox (Acme)\cells"), "Dropbox"),
        (PureWindowsPath(r"G:\My Drive\cells"), "Google Drive"),
        (PureWindowsPath(r"C:\Users\ann\iCloudDrive"), "iCloud"),
        (PurePosixPath("/Users/ann/Library/CloudStorage/GoogleDrive-a@b.org"), "Google Drive"),
        (PurePosixPath("/Users/ann/Library/CloudStorage/OneDrive-Personal/x"), "OneDrive"),
        (PurePosixPath("/Users/ann/Library/Mobile Documents/com~apple~CloudDocs"), "iCloud"),
        (PurePosixPath("/home/ann/Nextcloud/cells"), "Nextcloud"),
        (PurePosixPath("/home/ann/drive cycles/box/dropboxes"), ""),
    ],
)
def test_a_synced_folder_is_known_by_its_name(folder, client):
    assert client_by_name(folder) == client


def test_or_by_what_its_client_leaves_in_it_or_sets(tmp_path, monkeypatch):
    folder = tmp_path / "work" / "cells"
    (tmp_path / ".dropbox").mkdir()  # the client's settings, which say nothing of this folder
    assert sync_client(folder) == ""
    monkeypatch.setenv("OneDriveCommercial", str(tmp_path / "work"))
    assert sync_client(folder) == "OneDrive"
    (tmp_path / ".sync_3f2a.db").touch()
    assert "Nextcloud" in sync_client(folder)


@pytest.mark.parametrize(
    ("table", "folder", "kind"),
    [
        (LINUX, "/home/ann", ""),
        (LINUX, "/mnt/nas/cells", "nfs4"),
        (LINUX, "/mnt/nas/local/cells", ""),
        (LINUX, "/mnt/nasty", ""),
        (LINUX, "/mnt/lab share", "cifs"),
        (LINUX, "/home/ann/far/cells", "sshfs"),
        (LINUX, "/media/stick", ""),
        (MACOS, "/Users/ann", ""),
        (MACOS, "/Volumes/Lab Data/cells", "smbfs"),
        (MACOS, "/Volumes/nas", "nfs"),
        (MACOS, "/Users/ann/far", "sshfs"),
    ],
)
def test_a_network_folder_is_known_by_its_mount(table, folder, kind):
    assert mounted_network_kind(PurePosixPath(folder), table) == kind


@pytest.mark.parametrize(
    ("folder", "drive_type", "kind"),
    [
        (r"\\server\lab\cells", 4, r"the share \\server\lab"),
        (r"Z:\cells", 4, "the mapped drive Z:"),
        (r"C:\cells", 3, ""),
        (r"\\?\C:\cells", 3, ""),
    ],
)
def test_or_on_windows_by_its_drive(folder, drive_type, kind):
    assert windows_network_kind(PureWindowsPath(folder), drive_type) == kind


def test_a_run_warns_of_it_on_the_terminal_and_in_the_log(caplog):
    Path(".stfolder").mkdir()
    events = simulate("Rest for 2 s", estimators=("coulomb",)).events
    (warning,) = [event for event in events if event.kind == "log"]
    assert warning.level == "warning"
    assert "synced by Syncthing" in warning.message
    assert warning.message in caplog.text
