"""The parts of the reader for GDAL's rasters."""
