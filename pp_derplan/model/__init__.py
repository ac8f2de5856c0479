"""The investment and the operation, stated in Pyomo and compiled to matrices."""
