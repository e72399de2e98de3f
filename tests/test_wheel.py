import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_wheel_holds_the_models_presets_assets_and_credits(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    source = ROOT / "src"
    suffixes = {".py", ".typed", ".model", ".toml", ".html", ".js", ".css"}
    needed = [path for path in (source / "mzsleuth").rglob("*") if path.suffix in suffixes]
    assert {path.suffix for path in needed} == suffixes
    assert {path.relative_to(source).as_posix() for path in needed} <= names
    assert not [name for name in names if "__pycache__" in name]
    assert {"LICENSE", "credits.md"} <= {Path(name).name for name in names}
