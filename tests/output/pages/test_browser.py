"""The pages in Chromium, where it and its driver are installed."""

import shutil

import numpy as np
import pytest

import hsisub
from envi_files import write_envi
from scenes import mixture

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
        assert [pin.text for pin in shown(browser, ".pin")] == numbers
        return set(numbers)

    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(next(folder.glob("a4*/report.html")).as_uri())
        assert materials() == set("1234")
        shown(browser, "[for=count-3]")[0].click()
        (gone,) = set("1234") - materials()
        assert f"material {gone} goes" in shown(browser, ".change")[0].text
        browser.switch_to.active_element.send_keys(webdriver.Keys.RIGHT * 2)
        assert materials() == set("12345")
        assert "material 5 comes" in shown(browser, ".change")[0].text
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
