"""The version number, for modules that stand below the package's root."""

__version__ = "0.1.0"
