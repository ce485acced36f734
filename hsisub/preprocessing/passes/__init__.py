"""Going through the pixels of a lazy cube.

`survey` is the entry: it looks at a few rows (`probe`), then makes one full pass (`measure`, with
its sums in `accumulate`). `pixels` serves any pass that reduces the pixels to a small result, and
`pixelwise` any that makes an image; `jointly` makes several at once. dask cuts a cube into
*chunks*; we cut those into *blocks* of ``(pixel, band)`` values, which come with each pixel's
index, ``row x width + column``.
"""
