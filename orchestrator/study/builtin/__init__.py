"""The studies that come with the product. Each has a line in `study/catalog.py`.

They may import what `study` may, and the rest of `study` but its catalog.
"""
