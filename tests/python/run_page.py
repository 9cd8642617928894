"""Runs the `console` blocks of a page of the manual, and compares what they print with what the page shows.

    run_page.py HALLPASS PAGE

All blocks run in one shell, in a copy of the clone's `examples`.

- A command starts with `$ `, and goes on while a line ends with a backslash or a here-document is open.
- In its output, `...` stands for any text, and on a line of its own for any lines. Runs of spaces count as one.
- A block after `<!-- file: NAME -->` is written to that file.
- The shell has an empty broker and its admin key, unless the page says `<!-- own servers -->`.
- Each port in PORTS is replaced by a free one, in the page and in the examples.
"""

import contextlib
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

CLONE = Path(__file__).resolve().parents[2]
PORTS = re.compile(r"\b(74[0-9]0|808[0-9])\b")
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n(?:<!--.*-->\n)?)?```([^\n]*)\n((?:.*\n)*?)```$", re.MULTILINE)
MARK = "--- the next step ---"
BROKER = """
export HALLPASS_SERVER=http://127.0.0.1:7400 HALLPASS_API_KEY=an-admin-key-for-the-manual
HALLPASS_ADMIN_KEY=$HALLPASS_API_KEY hallpass serve --listen 127.0.0.1:7400 --data-dir "$PWD/.broker" 2>.broker.log &
hallpass ready --wait 60s >/dev/null
"""


def port_replacer() -> Callable[[str], str]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(20)]
    free = [str(it.getsockname()[1]) for it in sockets]
    for it in sockets:
        it.close()
    chosen: dict[str, str] = {}

    def replace(found: re.Match[str]) -> str:
        if found[0] not in chosen:
            chosen[found[0]] = free.pop()
        return chosen[found[0]]

    return lambda text: PORTS.sub(replace, text)


def steps(page: str) -> Iterator[tuple[str, list[str]]]:
    """Each command with the lines that it should print."""
    for name, language, body in BLOCK.findall(page):
        if name:
            yield f"printf %s {shlex.quote(body)} >{shlex.quote(name)}", []
        elif language == "console":
            before, *pieces = re.split(r"^\$ ", body, flags=re.MULTILINE)
            assert not before, f"a console block starts with output:\n{body}"
            for piece in pieces:
                lines, end = piece.splitlines(), 1
                while lines[end - 1].endswith("\\"):
                    end += 1
                if here := re.search(r"<<'?(\w+)", "".join(lines[:end])):
                    end = lines.index(here[1]) + 1
                yield "\n".join(lines[:end]), lines[end:]


def matches(expected: list[str], printed: str) -> bool:
    def tidy(lines: list[str]) -> list[str]:
        return [" ".join(line.split()) for line in lines if line.strip()]

    def pattern(line: str) -> str:
        return r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"

    text = "".join(f"{line}\n" for line in tidy(printed.splitlines()))
    return re.fullmatch("".join(map(pattern, tidy(expected))), text) is not None


def run(script: str, folder: Path, hallpass: Path) -> str:
    path = f"{hallpass.parent}:{os.environ['PATH']}:/usr/sbin"
    environment = {"PATH": path, "HOME": str(folder), "TMPDIR": str(folder), "LANG": "C.UTF-8", "no_proxy": "*"}
    log = folder / ".printed"
    with log.open("w") as out:
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
            start_new_session=True,
        )
        signal.signal(signal.SIGTERM, lambda *_: shell.kill())
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            shell.wait(timeout=300)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    return log.read_text()


def main(hallpass: str, page_file: str) -> None:
    with_ports = port_replacer()
    page = with_ports(Path(page_file).read_text())
    todo = list(steps(page))
    assert todo, "the page has no commands"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        shutil.copytree(CLONE / "examples", folder / "examples", ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for file in filter(Path.is_file, folder.rglob("*")):
            file.write_text(with_ports(file.read_text()))
        start = "" if "<!-- own servers -->" in page else with_ports(BROKER)
        script = start + "".join(f"printf '\\n%s\\n' '{MARK}'\n{command}\n" for command, _ in todo)
        _, *printed = run(f"{script}printf '\\n%s\\n' '{MARK}'", folder, Path(hallpass).resolve()).split(MARK)
    faults = [
        f"$ {command}\nshould print:\n" + "\n".join(expected) + f"\nand printed:{found}"
        for (command, expected), found in zip(todo, printed, strict=False)
        if not matches(expected, found)
    ]
    if len(printed) <= len(todo):
        faults.append(f"the shell ended at step {len(printed)} of {len(todo)}")
    if faults:
        sys.exit(f"{page_file}\n" + "\n".join(faults))


if __name__ == "__main__":
    main(*sys.argv[1:])
