"""One set of materials for many scenes, from their results alone.

`scenes` holds what each result contributes, and `membership` decides which belong together. `pool`
merges their moments and samples, and `materials` finds the campaign's inventory.
"""
