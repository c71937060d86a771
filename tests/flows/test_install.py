import os
import shutil
import subprocess
import sys
import sysconfig
import venv

from support.chains import ROOT


def test_the_demo_runs_from_a_wheel_beside_a_users_own_flows_and_sql(tmp_path):
    source, work, environment = tmp_path / "source", tmp_path / "work", tmp_path / "venv"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True
    )
    shutil.rmtree(source)
    venv.create(environment)
    [wheel] = tmp_path.glob("*.whl")
    subprocess.run([*pip, "--python", environment, "install", "--no-deps", wheel], check=True)
    # The dependencies are borrowed. A path added this way does not bring the editable install.
    [packages] = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    for name in ("flows", "sql"):
        (work / name).mkdir(parents=True)
        (work / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    (work / "crossdock.toml").write_text("nonsense = true")
    own = {"CROSSDOCK_HOME": str(work / "home"), "CROSSDOCK_DATABASE_URL": "not to be used"}
    demo = subprocess.run(
        [environment / "bin/crossdock", "demo"],
        cwd=work,
        env=os.environ | own,
        capture_output=True,
        text=True,
    )
    assert demo.returncode == 0 and "Traceback" not in demo.stderr, demo.stderr
    for figure in ("a* = 7, T* = 29.15 days, K* = 62,098.20", "122.69", "106.36"):
        assert figure in demo.stdout
    assert not (work / "home").exists()
