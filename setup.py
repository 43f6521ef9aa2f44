"""Chooses which builds of the native core to make. All other settings are in pyproject.toml."""

import os
import runpy
from pathlib import Path

from setuptools import setup
from setuptools_rust import build_rust

has_adx = runpy.run_path("themis_client/crypto/processor.py")["has_adx"]


class BuildRust(build_rust):
    """A wheel may move to another machine and gets both builds. A checkout gets the one it runs."""

    def run_for_extension(self, ext):
        adx = has_adx()
        wants_all = not self.inplace or adx is None or os.environ.get("THEMIS_ALL_BUILDS")
        if wants_all or ext.name.endswith("_adx") == adx:
            super().run_for_extension(ext)
        else:  # One that an earlier install left would be out of date.
            Path(self.get_dylib_ext_path(ext, ext.name)).unlink(missing_ok=True)


setup(cmdclass={"build_rust": BuildRust})
