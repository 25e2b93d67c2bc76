"""The data page asks what a file leaves open, and imports it with no second upload."""

import numpy as np
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.datasets.files import hdf5_file
from tests.system.pages import stored_steps


def test_the_action_is_named_in_the_browser_and_exported_for_training(tmp_path, open_tab):
    rng = np.random.default_rng(0)
    arrays = {"<b>grip": rng.random(12), "sent": rng.random((12, 2)), "joints": rng.random((12, 3))}
    path = hdf5_file(tmp_path / "arm.h5", arrays | {"top": np.zeros((12, 48, 64, 3), np.uint8)})
    with Stack(tmp_path / "home", "--task", "dataset:arm") as stack:
        page = open_tab(stack).page
        page.goto(f"{stack.url}/data/")
        form, uploads = page.locator("#import"), []
        page.on("request", lambda request: request.method == "PUT" and uploads.append(request))
        page.set_input_files("[name=file]", path)
        form.locator("[name=task]").fill("dataset:arm")
        form.get_by_role("button", name="Import").click()
        expect(form).to_contain_text("it has no array that is called `action`")
        expect(form.locator("tbody th")).to_have_text(["<b>grip", "joints", "sent", "top"])

        for name in ("sent", "<b>grip"):
            form.get_by_label(f"Take {name} for").select_option("actions")
        form.get_by_role("button", name="Look first").click()
        expect(form).to_contain_text("Would import 1 episode (12 steps) for dataset:arm")
        expect(form).to_contain_text("the camera top is black")
        assert not stack.items("episodes")

        form.locator("[name=outcome]").select_option("success")
        form.get_by_role("button", name="Import").click()
        expect(page.locator("#transfers tr")).to_contain_text("Imported 1 episode (12 steps)")
        [row] = stack.items("episodes")
        joined = np.column_stack([arrays["sent"], arrays["<b>grip"]])
        np.testing.assert_array_equal(stored_steps(stack, row).actions, joined)
        assert (row["success"], len(uploads)) == (True, 1)

        page.reload()
        export = page.locator("#export")
        export.get_by_label("Steps").select_option("true")
        expect(export.get_by_label("Format")).to_have_value("lerobot")
        export.get_by_role("button", name="Export").click()
        report = "Exported 1 demonstration and 0 corrections (12 steps) of dataset:arm"
        expect(page.locator("#transfers tr").first).to_contain_text(report)
