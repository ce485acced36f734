"""`help()` tells what each public callable takes and returns."""

import dataclasses
import inspect
from types import MethodType

import pytest
from numpydoc.docscrape import NumpyDocString, get_doc_object
from numpydoc.validate import validate

import hsisub
import hsisub_readers
from hsisub.output.plots import Plots

OWNERS = (hsisub, hsisub.preprocessing, hsisub.datasets, hsisub.estimators, hsisub_readers)
#: numpydoc's checks that the docstring exists, that its sections are known and in order, that each
#: parameter stands in it with a type and a description, and that so does what it returns.
CHECKS = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR04", "PR07", "PR10", "RT01", "RT03"}
INTERNAL_FIELDS = {"scene"}


def public_callables():
    found = {
        f"{owner.__name__}.{name}": item
        for owner in OWNERS
        for name in owner.__all__
        if callable(item := getattr(owner, name))
    }
    found["hsisub.Analysis.plot"] = Plots
    for title, owner in list(found.items()):
        for name, member in inspect.getmembers(owner if inspect.isclass(owner) else None):
            ours = str(getattr(member, "__module__", "")).startswith("hsisub")
            if ours and inspect.isroutine(member) and not name.startswith("_"):
                # Bound, so that a function serving as a method loses its first argument.
                bound = member if inspect.ismethod(member) else MethodType(member, owner)
                found[f"{title}.{name}"] = bound
    return found


PUBLIC = public_callables()


def faults(item):
    errors = [error for error in validate(get_doc_object(item))["errors"] if error[0] in CHECKS]
    doc = NumpyDocString(inspect.getdoc(item) or "")
    if inspect.ismethod(item) and not doc["Returns"]:  # numpydoc asks that only of functions
        returns = inspect.signature(item).return_annotation not in (None, "None")
        errors += [("RT01", "No Returns section found")] if returns else []
    if not dataclasses.is_dataclass(item):
        return errors
    # Users read such a class and seldom build it, so its fields stand under Attributes.
    entries = doc["Attributes"]
    told = {name for each in entries if each.type and each.desc for name in each.name.split(", ")}
    fields = {field.name for field in dataclasses.fields(item)} - INTERNAL_FIELDS
    return [error for error in errors if error[0] != "PR01"] + sorted(fields - told)


def test_every_public_callable_gives_its_parameters_and_result():
    assert {"hsisub.Analysis.transform", "hsisub.estimators.OVPCA.fit"} <= set(PUBLIC)
    assert {name: found for name, item in PUBLIC.items() if (found := faults(item))} == {}


def test_a_bare_docstring_is_found_out():
    def double(value):
        """Double it."""
        return 2 * value

    assert {code for code, _ in faults(double)} == {"PR01", "RT01"}
    assert {code for code, _ in faults(MethodType(double, 1))} == {"RT01"}


@pytest.mark.filterwarnings("ignore:BNP-PCA has not settled")
@pytest.mark.parametrize("name", hsisub.estimators.__all__)
def test_an_estimator_lists_what_it_fits_with_an_example_and_a_paper(name):
    estimator = getattr(hsisub.estimators, name)
    doc = NumpyDocString(inspect.getdoc(estimator))
    assert doc["Examples"] and doc["References"]
    pixels = hsisub.simulate_scene(3, shape=(20, 20), n_bands=10).cube.reshape(-1, 10)
    model = estimator(n_sweeps=10) if name == "BNPPCA" else estimator()
    fitted = {key for key in vars(model.fit(pixels)) if key.endswith("_")}
    assert {key for entry in doc["Attributes"] for key in entry.name.split(", ")} == fitted
