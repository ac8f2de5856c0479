"""Chooses the rules that a proof follows. Nothing here is a bound: ``proof.following`` makes any rule a valid one."""
