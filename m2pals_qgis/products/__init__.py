"""Satellite and airborne products as they are downloaded, each as one image."""

from .input_image import InputImage, open_input, product_date

__all__ = ["InputImage", "open_input", "product_date"]
