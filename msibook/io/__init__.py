"""Reading instrument files and tables, and the steps between a file and a model."""

from ._image import read_image, read_study, read_table

__all__ = ["read_image", "read_study", "read_table"]
