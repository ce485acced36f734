"""The pages in Chromium, where it and its driver are installed."""

import re
import shutil

import numpy as np
import pytest

import hsisub
from envi_files import write_envi
from hsisub.maps.choices import Choices
from hsisub.output.contents import Subject
from hsisub.output.pages import inspector
from hsisub.output.pages.pictures import Canvas
from hsisub.output.pages.report import scene_report
from scenes import foreign_spectrum, mixture, quick, with_patch

webdriver = pytest.importorskip("selenium.webdriver")
BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs Chromium and chromedriver")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "disable-gpu"):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        yield driver


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    paths = [write_envi(folder / f"a{n} #.img", mixture(n).cube) for n in (4, 10)]
    paths.append(write_envi(folder / "b.img", np.random.default_rng(0).normal(9, 1, (40, 50, 40))))
    hsisub.analyze_batch(paths, folder / "out", methods=[])
    return folder / "out"


def shown(browser, selector):
    return [it for it in browser.find_elements("css selector", selector) if it.is_displayed()]


def fits(browser):
    return browser.execute_script("return document.body.scrollWidth <= innerWidth")


def test_stepping_through_the_counts_needs_no_script(browser, folder):
    def materials():
        numbers = [card.get_attribute("data-material") for card in shown(browser, ".at .card")]
        assert f"n_endmembers={len(numbers)})" in shown(browser, ".command")[0].text
        return set(numbers)

    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(next(folder.glob("a4*/report.html")).as_uri())
        assert materials() == set("1234")
        assert len(shown(browser, "[data-main] img")) == 4
        assert not shown(browser, "button, #hint, #inspector")
        shown(browser, "[for=count-3]")[0].click()
        (gone,) = set("1234") - materials()
        assert f"material {gone} goes" in shown(browser, ".change")[0].text
        browser.switch_to.active_element.send_keys(webdriver.Keys.RIGHT * 2)
        assert materials() == set("1234A")
        assert "material A comes" in shown(browser, ".change")[0].text
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert fits(browser)


def test_the_index_sorts_and_shows_every_figure_on_a_phone(browser, folder):
    def column(label):
        return [cell.text.split()[0] for cell in shown(browser, f"[data-label={label}]")]

    browser.get((folder / "index.html").as_uri())
    buttons = {button.text: button for button in shown(browser, "th button")}
    buttons["Dimension"].click()
    assert column("Dimension") == ["0", "3", "9"]
    buttons["Endmembers"].click()
    buttons["Endmembers"].click()
    assert column("Endmembers") == ["10", "4", "1"]
    buttons["Confidence"].click()
    assert column("Confidence")[0] == "low"
    assert fits(browser)
    thumbnail = shown(browser, "#scenes img")[-1]
    decode = "arguments[0].loading = 'eager'; return arguments[0].decode().then(() => true)"
    assert browser.execute_script(decode, thumbnail)


def open_report(browser, path, result, **choices):
    subject = Subject(result, result.scene, choices=Choices.of(**choices))
    path.write_text(scene_report(subject).html, encoding="utf-8")
    browser.get(path.as_uri())
    browser.execute_async_script(
        """const hint = document.querySelector("#hint"), done = arguments[0];
        (function wait() { hint.hidden ? setTimeout(wait) : done(); })();"""
    )


def click(browser, selector, layout, row, column):
    """Press the mouse where Python says that a picture has a pixel."""
    x, y = browser.execute_script(
        """const [selector, [left, top]] = arguments;
        const sheet = document.querySelector(selector + " .sheet");
        sheet.parentElement.scrollIntoView();
        const box = sheet.getBoundingClientRect();
        return [box.left + box.width * left / 100, box.top + box.height * top / 100];""",
        selector,
        layout.place(row, column),
    )
    for kind in ("mousePressed", "mouseReleased"):
        event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
        browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)


def text(browser, selector):
    return browser.find_element("css selector", selector).get_attribute("textContent")


def panel(browser):
    """Return the denoised, fitted and difference spectra, their stated rounding, and abundances."""
    table, abundances = browser.execute_script(
        """const all = (selector) => [...document.querySelectorAll(selector)];
        const cells = (row) => [...row.children].map((each) => each.textContent);
        const rows = () => ["#values tbody tr", "#abundances li"].map((it) => all(it).map(cells));
        const [values] = all("#values");
        if (values.open) return rows();
        all("#values summary")[0].click();
        return new Promise((done) => values.addEventListener("toggle", done)).then(rows);"""
    )
    spectra = np.array([[float(cell or "nan") for cell in row[1:]] for row in table]).T
    rounding = float(re.search(r"±(.*)", text(browser, "#values summary"))[1])
    return spectra, rounding, {int(row[0]): int(row[2][:-1]) / 100 for row in abundances}


def test_a_clicked_pixel_shows_what_python_gives(browser, tmp_path):
    cube = with_patch()[0].astype("float32")
    cube[61, 5], cube[30, 60] = foreign_spectrum(cube, centre=0.7), np.nan
    grid = {"map info": "{UTM, 1, 1, 500000, 4000000, 15, 15, 11, North, WGS-84}"}
    path = write_envi(tmp_path / "a.img", cube, **grid)
    result = hsisub.analyze(path, methods=["bnp-pca"], screen_faults=False, drop_bands=[7])
    open_report(browser, tmp_path / "a.html", result)
    denoised, unmixed = result.denoise(), result.abundances(minor=True).values
    unit = result.endmembers(minor=True).values
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    minor, rare = result.inventory()[["row", "column"]].values[3:].tolist()
    places = {".lead": (12, 40), "[data-minor]": minor, ".maps": rare, ".components": (69, 0)}
    for selector, (row, column) in places.items():
        click(browser, selector, Canvas(cube.shape[:2]), row, column)
        assert shown(browser, "#flag")[0].text == f"--add-pixel {row},{column}"
        (spectrum, fitted, difference), rounding, abundances = panel(browser)
        assert rounding < result.noise.std.max()
        pixel, shape = denoised[row, column], unmixed[row, column] @ unit
        mixture = shape * (shape @ cube[row, column, result.bands.used]) / (shape @ shape)
        np.testing.assert_allclose(spectrum, pixel, rtol=0, atol=rounding)
        np.testing.assert_allclose(fitted, mixture, rtol=0, atol=rounding)
        np.testing.assert_allclose(difference, pixel - mixture, rtol=0, atol=rounding)
        listed = [abundances.get(number, 0) for number in range(1, 5)]
        np.testing.assert_allclose(listed, unmixed[row, column], atol=0.0051)
        assert f"x {pixel.x.item():.1f}, y {pixel.y.item():.1f}" in text(browser, "#position")
        misfit = float(re.search(r"Misfit ([\d.]+)", text(browser, "#verdict"))[1])
        assert misfit == pytest.approx(result.misfit(minor=True).values[row, column], abs=0.1)
    click(browser, ".lead", Canvas(cube.shape[:2]), 30, 60)
    assert "left out" in text(browser, "#verdict")
    assert not shown(browser, "#flag")
    assert fits(browser)


def test_a_thinned_line_in_strips_is_explored_by_keyboard(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(inspector, "MAX_PIXELS", 3000)
    result = quick(mixture(3, shape=(600, 10)).cube)
    names = ["</script><script>document.title = 'x'</script>", "<img src=x>", "{{ c }}"]
    spectra = result.endmembers().values
    spectra[0, 3] = np.nan
    choices = {"endmembers": dict(zip(names, spectra, strict=True)), "model": "fully-constrained"}
    open_report(browser, tmp_path / "a.html", result, **choices)
    click(browser, ".lead", Canvas((600, 10), (2, 1)), 451, 6)
    assert text(browser, "#flag") == "--add-pixel 450,6"
    picture, keys = shown(browser, ".lead .picture")[0], webdriver.Keys
    picture.send_keys("++", keys.RIGHT, keys.RIGHT, keys.UP)  # rows run from left to right
    assert text(browser, "#flag") == "--add-pixel 454,5"
    frame, cursor = picture.rect, shown(browser, ".lead .cursor")[0].rect
    assert shown(browser, ".lead img")[0].rect["width"] == pytest.approx(4 * frame["width"], abs=2)
    assert 0 < cursor["x"] - frame["x"] < frame["width"]
    assert 0 < cursor["y"] - frame["y"] < frame["height"]

    (spectrum, fitted, _), rounding, abundances = panel(browser)
    with pytest.warns(UserWarning, match="no value in band 4"):
        unmixed = result.abundances(**choices).values[454, 5]
    np.testing.assert_allclose(spectrum, result.denoise()[454, 5], rtol=0, atol=rounding)
    np.testing.assert_allclose(fitted, unmixed @ spectra, rtol=0, atol=rounding)
    assert [each.text for each in shown(browser, "#abundances .name")] == [
        names[n - 1] for n in abundances
    ]
    assert browser.title == "Analysis · hsisub"
    picture.send_keys(keys.ESCAPE)
    assert not shown(browser, "#inspector")
