"""For a subprocess that must run the core as plain Python, though a build lies beside it."""

PRELUDE = """
import importlib.machinery as machinery, sys
source = machinery.SourceFileLoader, [".py"]
built = machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES
sys.path_hooks.insert(0, machinery.FileFinder.path_hook(source, built))
sys.path_importer_cache.clear()
from meiclient.engine.front.basics import is_compiled
assert not is_compiled()
"""
