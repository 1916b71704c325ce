"""Replaying uploaded files in a process of its own, where no file can harm or slow the live tracking."""

import asyncio
import gzip
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fastapi import HTTPException, UploadFile

MOST_SECONDS = 300.0
MOST_HISTORY_BYTES = 1 << 30  # a small archive may stand for a very long record
NICENESS = 10


@dataclass(frozen=True)
class ReplayFiles:
    """What a replay of uploaded files wrote. Both are gzipped."""

    report_data: bytes
    history: bytes


async def replay_upload(structure_file: Path, files: Sequence[UploadFile]) -> ReplayFiles:
    with tempfile.TemporaryDirectory(prefix="stiffwatch-upload-") as temporary:
        folder, report_data, history = (
            Path(temporary, name) for name in ("upload", "report_data.json", "history.csv")
        )
        names = await asyncio.to_thread(_save, files, folder)
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "stiffwatch", "replay", str(structure_file.absolute())),
            *(f"{folder.name}/{name}" for name in names),
            *("--report-data", report_data.name, "--history", history.name),
            cwd=temporary,  # and not among the files, where Python would look for modules
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            _limit_resources(process.pid)
            _, stderr = await asyncio.wait_for(process.communicate(), MOST_SECONDS)
        except TimeoutError as error:
            raise HTTPException(
                422, f"The replay took over {MOST_SECONDS:g} s. Use `stiffwatch replay`."
            ) from error
        finally:
            with suppress(ProcessLookupError):
                process.kill()
        if process.returncode:
            raise HTTPException(
                422, _reason(stderr, structure_file) if process.returncode == 2 else "The replay failed."
            )
        return ReplayFiles(
            await asyncio.to_thread(_compressed, report_data), await asyncio.to_thread(_compressed, history)
        )


def _save(files: Sequence[UploadFile], folder: Path) -> list[str]:
    """Names are kept as far as is safe, because a structure file may match channels by them."""
    folder.mkdir()
    names = [
        re.sub(r"[^\w.+ ()-]", "_", re.split(r"[/\\]", f.filename or "")[-1])[-60:].strip(". ") or "record"
        for f in files
    ]
    if len(set(names)) < len(names):
        raise HTTPException(422, "Two of the files have the same name. Rename one.")
    for file, name in zip(files, names, strict=True):
        with (folder / name).open("wb") as saved:
            shutil.copyfileobj(file.file, saved)
    return names


def _limit_resources(pid: int) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            os.setpriority(os.PRIO_PROCESS, pid, NICENESS)
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (MOST_HISTORY_BYTES, MOST_HISTORY_BYTES))


def _reason(stderr: bytes, structure_file: Path) -> str:
    text = stderr.decode(errors="replace").replace(str(structure_file.absolute()), structure_file.name)
    return ("\n" + text).rpartition("\nerror: ")[2].strip()[:2000]


def _compressed(path: Path) -> bytes:
    content = io.BytesIO()
    with path.open("rb") as plain, gzip.GzipFile(fileobj=content, mode="wb", compresslevel=3) as packed:
        shutil.copyfileobj(plain, packed)
    return content.getvalue()
