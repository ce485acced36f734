"""Spectra that were filtered, rescaled or reduced before they reached us.

`recognise` finds what was done, with the tests in `filters`, `components` and `values`. `kinds`
says what each preparation does to the answer, and what the user can do about it.
"""
