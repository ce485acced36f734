"""Archives, URLs and STAC items, fetched and unpacked to a local path for the readers.

There are three steps, and only the last moves pixels:

1. `sources.as_source` turns what the user gave into a `Source`, and contacts nobody.
2. `resolving.resolve` finds all its files and their versions, which give its key in the cache.
3. `fetching.fetch` copies and unpacks them, unless the cache has them already.

Steps 2 and 3 raise `NotOneScene` for a source with several scenes; a batch takes those in turn.
"""
