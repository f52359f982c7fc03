"""The indirect method: Pontryagin's conditions, derived, compiled and solved by multi-arc shooting."""
