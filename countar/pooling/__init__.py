"""Pools of fits, and the automatic choice of one."""
