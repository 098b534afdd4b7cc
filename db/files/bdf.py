"""Writing Battery Data Format."""

import gzip
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, cast

import polars as pl

from db.files.output import replacing


def write_bdf(frames: Iterable[pl.DataFrame], path: Path) -> int:
    """Writes the frames as one table: CSV, or gzip or Parquet if so named. Returns its rows."""
    with replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            return _write_parquet(frames, file)
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile(fileobj=file, mode="wb") as packed:
                return _write_csv(frames, cast(IO[bytes], packed))
        return _write_csv(frames, file)


def _write_csv(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> int:
    rows = 0
    for frame in frames:
        file.write(frame.write_csv(include_header=rows == 0).encode())
        rows += frame.height
    return rows


def _write_parquet(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> int:
    """Writes a file for each frame and joins them, since polars cannot append."""
    rows = 0
    parts: list[Path] = []
    with tempfile.TemporaryDirectory() as folder:
        for frame in frames:
            part = Path(folder, str(len(parts)))
            frame.write_parquet(part, compression="lz4")
            parts.append(part)
            rows += frame.height
        pl.scan_parquet(parts, glob=False).sink_parquet(file)
    return rows
