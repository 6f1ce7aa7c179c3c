"""A nurse runs a site from an empty folder, in real Chromium at a phone's width."""

from playwright.sync_api import expect

from tests.web.sites import ROSTER, Site, ago, events_in


def tap(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def as_file(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def lists_have_ada(page, *expected):
    for action in ("isolate", "test", "awaited", "separate"):
        rows = page.locator(f"section.{action} li", has_text="Ada Abbott")
        expect(rows).to_have_count(int(action in expected))


def assert_fits(page):
    widths = "[document.documentElement.scrollWidth, document.querySelector('dialog').scrollWidth]"
    assert max(page.evaluate(widths)) <= 390


def test_from_an_empty_folder_to_an_undone_positive_and_through_a_restart(page, tmp_path):
    folder, note, form = tmp_path / "oaks", page.locator("#saved"), page.locator("dialog")
    with Site(folder) as site:
        page.goto(site.link)
        page.get_by_label("Name of the home").fill("oaks")
        for unwanted in ("Influenza", "RSV", "Norovirus"):
            page.get_by_label(unwanted).uncheck()
        page.get_by_label("Your roster").set_input_files(as_file("roster.csv", ROSTER))
        tap(page, "Continue")
        expect(form).to_contain_text("6 new records are added")
        assert_fits(page)
        assert events_in(folder) == []
        form.get_by_label("Your name").fill("Jo")
        tap(form, "Confirm")

        tap(page, "Someone is ill")
        page.keyboard.insert_text("ada")
        page.keyboard.press("Enter")
        tap(page, "Symptoms")
        form.get_by_label("Fever").check()
        assert_fits(page)
        page.route("**/record", lambda route: (route.fetch(), route.abort()), times=1)  # its answer is lost
        tap(form, "Save")
        expect(form.get_by_role("alert")).to_contain_text("Saving failed. The server did not answer")
        expect(form.get_by_label("Fever")).to_be_checked()
        form.get_by_role("button", name="Save").dblclick()
        expect(note).to_contain_text("Saved for Ada Abbott, today: Fever. Now on: Test, Keep apart.")
        assert [event["by"] for event in events_in(folder) if event["type"] == "symptoms"] == ["Jo"]

        page.goto(site.url)
        lists_have_ada(page, "test", "separate")
        assert_fits(page)
        tap(page, "Swab taken: Ada Abbott")
        tap(form, "Save")
        lists_have_ada(page, "awaited", "separate")
        tap(page.locator("section.awaited"), "Result: Ada Abbott")
        form.get_by_label("Positive").check()
        form.get_by_label("COVID-19").check()
        tap(form, "Save")
        lists_have_ada(page, "isolate")
        expect(page.locator("section.isolate")).to_contain_text("COVID-19")
        tap(note, "Undo")
        lists_have_ada(page, "awaited", "separate")

        tap(page.locator("section.separate"), "Isolated: Ada Abbott")
        form.get_by_label("Last day").fill(ago(-3))

    with Site(folder, "--listen", site.address) as again:
        assert again.link == site.link
        tap(form, "Save")
        expect(form.get_by_role("alert")).to_contain_text("You are signed out")
        page.request.get(again.link)  # as in another tab
        tap(form, "Save")
        expect(note).to_contain_text("Isolated through")
        lists_have_ada(page, "awaited", "separate")
        page.get_by_role("link", name="Ada Abbott").first.click()
        lines = page.locator(".log li")
        expect(lines).to_contain_text(
            ["Isolated", "Positive for COVID-19", "Swab taken", "Fever", "On the roster"]
        )
        expect(lines.nth(1)).to_contain_text("Taken back by Jo")
        assert again.live()["diseases"] == ["covid"]

        # A lab's file that cannot be read until one column is given its role.
        page.goto(again.url)
        results = "R4,R2,Positive", "R5,R2,Postive", "R3,R1,Negative"
        lab = "Taken,Who,Sender,Result\n" + "".join(f"{ago(0)},{row}\n" for row in results)
        page.get_by_label("Upload").set_input_files(as_file("lab 1.csv", lab))
        form.get_by_label("Role of Who").select_option("person")
        expect(form).to_contain_text("1 row cannot be used")
        tap(form, "Confirm")
        expect(page.locator("section.isolate")).to_contain_text("<b>Dev</b> Patel")
        page.get_by_label("Upload").set_input_files(as_file("lab 2.csv", lab.replace("Postive", "Positive")))
        expect(form.get_by_label("Role of Who")).to_have_value("person")
        expect(form).to_contain_text("1 new record is added")
