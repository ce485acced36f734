"""Archives, URLs and STAC items, fetched and unpacked to a local path for the readers."""
