"""What is shown of a URL, and who gets a login."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisub_readers.remote.urls import Login, label_of, redact


@given(st.text("abcXYZ019%-_.~+/=&", max_size=20), st.sampled_from(["a.tif", "get", "a/"]))
def test_no_query_or_password_is_shown(text, name):
    url = f"https://me:SECRET@host.test/{name}?{text}SECRET"
    assert "SECRET" not in label_of(url) + redact(f"Cannot open '{url}': why? No idea.")
    assert redact(f"{url}: why? No idea.") == f"https://host.test/{name}: why? No idea."


@pytest.mark.parametrize(
    ("home", "url", "is_sent"),
    [
        ("https://host.test/a", "https://HOST.test:443/b", True),
        ("http://host.test/a", "https://host.test/a", True),
        ("https://host.test/a", "http://host.test/a", False),
        ("https://host.test/a", "https://host.test:444/a", False),
        ("https://host.test/a", "https://host.test@other.test/a", False),
        ("https://host.test/a", "s3://host.test/a", False),
        ("s3://one/a", "s3://two/a", True),
        ("", "https://host.test/a", False),
    ],
)
def test_a_login_is_for_one_host(home, url, is_sent):
    assert Login({"token": 1}, home).options_for(url) == ({"token": 1} if is_sent else {})


def test_options_may_be_given_by_host():
    login = Login({"https://b.test": {"token": 2}, "s3://": {"anon": True}}, "https://a.test")
    urls = ("https://a.test/x", "https://b.test/x", "s3://any/x")
    assert list(map(login.options_for, urls)) == [{}, {"token": 2}, {"anon": True}]
