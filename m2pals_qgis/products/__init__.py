"""Satellite and airborne products as they are downloaded, each as one image."""

from .finding import FILE_PATTERNS, is_product
from .input_image import InputImage, open_input, product_date

__all__ = ["FILE_PATTERNS", "InputImage", "is_product", "open_input", "product_date"]
