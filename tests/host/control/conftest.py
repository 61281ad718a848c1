from tests.ops.conftest import desk, make_desk

__all__ = ["desk", "make_desk"]
