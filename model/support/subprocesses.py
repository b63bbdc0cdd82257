"""Running another program, with all that it prints kept in a log."""

import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path


def run_logged(
    command: Sequence[str | Path],
    log: Path,
    on_line: Callable[[str], None] = lambda line: None,
    env: Mapping[str, str] | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> int:
    """Run in the log's folder, and give the exit status. An interrupt ends the program too.

    `meanwhile` is called once the program has started. If it raises, that also ends the program.
    """
    with (
        log.open("w", encoding="utf-8", buffering=1) as file,
        subprocess.Popen(
            command,
            cwd=log.parent,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as process,
    ):
        try:
            meanwhile()
            for line in process.stdout or ():
                file.write(line)
                on_line(line)
        except BaseException:
            process.kill()
            raise
    return process.returncode


def last_lines(log: Path, count: int) -> list[str]:
    return log.read_text(encoding="utf-8").splitlines()[-count:]
