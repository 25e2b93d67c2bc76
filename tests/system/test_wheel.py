import shutil
import site
import subprocess
import sys
from pathlib import Path

import httpx

from benchmarks.signing_in import sign_in
from benchmarks.stack import Stack
from tests.examples import demo_file

ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "node_modules", "*.egg-info", "build", "dist"),
    )
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    [wheel] = source.glob("dist/*.whl")
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin" / "python"]
    subprocess.run([*pip, "install", "--no-deps", "--no-index", wheel], check=True)
    # Borrows the dependencies. A path named in a .pth file does not bring the editable checkout.
    [packages] = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(site.getsitepackages()[0])
    static = [
        path.relative_to(source / "frontend") for path in source.glob("frontend/static/**/*.*")
    ]
    shutil.rmtree(source)

    program = [str(environment / "bin" / "thriftyweb")]
    with (
        Stack(
            tmp_path / "home", "--robots", "1", "--demos", demo_file(tmp_path), program=program
        ) as stack,
        httpx.Client(
            base_url=stack.url, follow_redirects=True, trust_env=False, timeout=60
        ) as browser,
    ):
        assert 'id="cockpit"' in sign_in(browser, stack.sign_in_link).text
        for path in [*static, "static/admin/css/base.css", "static/plotly/plotly.min.js"]:
            assert browser.get(f"/{path}").status_code == 200, path
        stack.wait_for("a working robot", lambda: stack.items("robots")[0]["policy_version"])
