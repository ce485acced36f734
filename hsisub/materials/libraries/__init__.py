"""The user's own spectra: putting them on a cube's bands, and naming materials after them."""
